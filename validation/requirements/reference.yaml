REF-1:
  requirement: The reference engine's ancova, hazard ratios and curves match R and their definitions.
  tests:
    - reference/test_ancova.py
    - reference/test_survival.py
    - reference/test_stored_values.py::test_estimators_of_the_trial_alone

REF-2:
  requirement: >-
    A prognostic score finds a known function, ignores a source's bias, is withheld where it is
    useless, and does not depend on the order of rows or the workers.
  tests:
    - prognostic/test_score.py
