from fairbeam.orchestrator.engine.lifecycle import Lives


def test_an_incarnation_counts_earlier_starts_whatever_ended_them():
    lives = Lives().with_only({1, 2, 3})
    assert lives.running == lives.with_only({1, 2, 3}).running == {1: 0, 2: 0, 3: 0}
    lives = lives.with_only({1, 3}).without([3]).with_only({1, 2, 3, 4})
    assert lives.running == {1: 0, 2: 1, 3: 1, 4: 0}
    assert lives.with_only(()).with_only({2}).running == {2: 2}
