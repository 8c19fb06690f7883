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
