from regfrt.progress import Progress


class Listener(Progress):
    def __init__(self):
        self.heard = []

    def note(self, message):
        self.heard.append(message)

    def task(self, label, total):
        self.heard.append(label)
        return super().task(label, total)


def test_a_run_with_learners_says_first_how_long_it_will_take(frames, analyze, monkeypatch):
    monkeypatch.setattr("regfrt.analysis.duration._time", lambda probe: 60)
    learned = {"borrowing": "full", "models": {"outcome": "lasso"}}
    shifted = {**learned, "sensitivity": {"external_shifts": [1, 2]}}
    listener = Listener()
    analyze(*frames, {"borrowing": "none"}, shifted, inference={"draws": 2}, progress=listener)
    # Three tests of three assignments, at a minute each.
    assert listener.heard[0].endswith("(a1) will take about 9 min on 1 core.")
