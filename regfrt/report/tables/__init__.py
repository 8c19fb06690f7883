"""The tables of the report and of the plan, in a module for each subject."""
