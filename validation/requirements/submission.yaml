SUBMIT-1:
  requirement: The package follows the eCTD's rules, with valid Define-XML and only the columns used.
  tests:
    - submission/test_package.py
    - submission/test_rtf.py

SUBMIT-2:
  requirement: Values survive SAS transport files exactly.
  tests:
    - submission/test_xpt.py

SUBMIT-3:
  requirement: Reproduction recomputes everything, changes nothing and catches forged results.
  tests:
    - submission/test_reproduce.py

SUBMIT-4:
  requirement: What a release stored opens in later releases.
  tests:
    - submission/test_stored_formats.py

SUBMIT-5:
  requirement: A package is verified and reproduced inside the sponsor's m5, among other files.
  tests:
    - submission/test_merged.py

SUBMIT-6:
  requirement: Base R compares each figure of the data sets or lists it as trusted, and fails on changed data.
  tests:
    - submission/test_check_in_r.py
    - submission/test_changed_figures.py

SUBMIT-7:
  requirement: Prognostic scores are stored, learnt again, and relied on only where other software differs.
  tests:
    - submission/test_scores.py
