REPORT-1:
  requirement: The report and the plan state the methods, results and history of the run.
  tests:
    - report/test_assembly.py
    - report/test_numbers.py

REPORT-2:
  requirement: Every table stands alone and shows the stored results.
  tests:
    - report/test_tables.py
    - report/test_study_report.py

REPORT-3:
  requirement: The PDF meets the rules for page, type, fonts, bookmarks and PDF/A-2.
  tests:
    - report/test_pdf.py

REPORT-4:
  requirement: Users' text stays text, rendering reads nothing else, and HTML needs no Pango.
  tests:
    - report/test_document.py
    - runfolder/test_tables.py

REPORT-5:
  requirement: No output claims more than a result's guarantee, and a withheld conclusion shows nowhere.
  tests:
    - report/test_claims.py

REPORT-6:
  requirement: A figure stands under the analysis that it belongs to, and what is missing is stated truly.
  tests:
    - report/test_own_figures.py

REPORT-7:
  requirement: The Word files have the words, tables and figures of the HTML, and the same bytes for the same input.
  tests:
    - report/test_word.py

REPORT-8:
  requirement: The HTML loads nothing, reads without scripts, and sorts and filters its selection logs in a browser.
  tests:
    - report/test_browser.py

REPORT-9:
  requirement: Every number of the study report's tables is in ard.csv and in a valid ars.json.
  tests:
    - report/test_results_as_data.py
