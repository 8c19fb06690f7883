"""What a user starts from: the demo's simulated study, and a spec drafted from the trial's data."""
