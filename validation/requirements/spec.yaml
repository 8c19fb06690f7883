SPEC-1:
  requirement: An unknown key, a repeated key or a wrong type is refused with its line and the likely intent.
  tests:
    - spec/test_loading.py
    - spec/test_limits.py

SPEC-2:
  requirement: Impossible combinations are refused, and exactly one analysis is primary.
  tests:
    - spec/test_rules.py
    - spec/test_combinations.py
    - spec/test_randomization.py

SPEC-3:
  requirement: Nothing that is done once may look at the arm.
  tests:
    - spec/test_rules.py::test_nothing_done_once_may_look_at_the_arm
    - data/test_derivation.py::test_nothing_looks_at_the_arm

SPEC-4:
  requirement: The hash covers every default, and neither comments, key order nor a later release change it.
  tests:
    - spec/test_lock.py
    - spec/test_loading.py::test_the_order_of_keys_does_not_change_the_hash

SPEC-5:
  requirement: An unfrozen or changed spec does not run, and the change is shown.
  tests:
    - audit/test_freezing.py::test_an_unfrozen_spec_does_not_run_and_leaves_no_file
    - audit/test_freezing.py::test_a_changed_spec_is_refused_with_the_change

SPEC-6:
  requirement: The examples are valid, and the reference describes every key.
  tests:
    - spec/test_examples.py
    - designs/test_examples.py

SPEC-7:
  requirement: The demo, a first spec and the JSON Schema can be written.
  tests:
    - commands/test_starting.py
    - commands/test_starting_from_adam.py

SPEC-8:
  requirement: Every fragment of a spec in the manual loads.
  tests:
    - spec/test_manual.py

SPEC-9:
  requirement: Visits whose labels show another order are refused or, in a plan already frozen, warned of.
  tests:
    - spec/test_visit_order.py

SPEC-10:
  requirement: An analysis is warned of a covariate or subgroup that is plainly measured after randomization.
  tests:
    - spec/test_after_randomization.py

SPEC-11:
  requirement: The commands and the documents say when the design was assumed and not stated.
  tests:
    - spec/test_assumed_design.py

SPEC-12:
  requirement: A repeated analysis is the same plan as its repetitions written out, with stable ids.
  tests:
    - spec/test_repetition.py
