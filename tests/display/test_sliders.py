from demography import findings
from demography.display import explore, slider


def draw(ax, rate):
    if rate > 2:
        raise ValueError("rate <2> at most")
    if rate > 1.5:
        findings.warn("test", "That is fast.")
    ax.plot([1, rate])
    return f"The rate is {rate}."


def test_moving_a_slider_shows_the_new_result_warning_or_error():
    explorer = explore(draw, rate=slider("Rate", 1.0, 0, 3, 0.1))
    assert "The rate is 1.0." in explorer.picture.value
    assert "Warning" not in explorer.picture.value
    explorer.controls["rate"].value = 1.6
    assert "The rate is 1.6." in explorer.picture.value
    assert "Warning: That is fast." in explorer.picture.value
    explorer.controls["rate"].value = 3
    assert "rate &lt;2&gt; at most" in explorer.picture.value
    assert "<img" not in explorer.picture.value


def test_a_slider_stretches_to_hold_its_parameter():
    assert slider("Rate", 7.5, 0, 3, 0.1).value == 7.5
