DESIGN-1:
  requirement: Redraws and enumerations have each design's probabilities.
  tests:
    - designs/test_distributions.py
    - designs/test_assignment_file.py

DESIGN-2:
  requirement: An assignment that the design cannot produce is refused by name.
  tests:
    - designs/test_refusals.py

DESIGN-3:
  requirement: Enumerated p-values equal brute force and SciPy's, and every design holds its level.
  tests:
    - designs/test_p_values.py

DESIGN-4:
  requirement: Random numbers follow their documented formula.
  tests:
    - test_streams.py
    - core/test_assigning.py

DESIGN-5:
  requirement: Arms far more unequal than the design makes them give a warning; its own draws do not.
  tests:
    - designs/test_plausibility.py
