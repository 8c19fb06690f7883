SIM-1:
  requirement: Simulated trials have the stated distributions.
  tests:
    - simulation/test_populations.py
    - simulation/test_scenario.py

SIM-2:
  requirement: A simulated trial is analysed by the code that analyses a real one.
  tests:
    - simulation/test_same_as_a_trial.py

SIM-3:
  requirement: Operating characteristics, their errors and the sample size are right.
  tests:
    - simulation/test_characteristics.py
    - simulation/test_pipeline.py::test_the_sample_size_is_that_of_the_t_test

SIM-4:
  requirement: A study is recorded like a run, resumes, and survives the loss of a worker.
  tests:
    - simulation/test_pipeline.py
    - simulation/test_cluster.py

SIM-5:
  requirement: The documented studies are those of the stored scenarios and tables.
  tests:
    - simulation/test_stored_studies.py

SIM-6:
  requirement: Each allowed method keeps its level and its coverage in hard settings, or warns, or withholds.
  tests:
    - simulation/test_stress.py
