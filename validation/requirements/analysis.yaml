ANALYSIS-1:
  requirement: An assumption that the data contradict is refused or warned of, and a clean study stays quiet.
  tests:
    - analysis/test_assumptions.py

ANALYSIS-2:
  requirement: A margin is tested in a way that suits its endpoint, and each result says what it rests on.
  tests:
    - analysis/test_margins.py

ANALYSIS-3:
  requirement: A run stops if the two engines disagree on the observed assignment.
  tests:
    - analysis/test_crosscheck.py
