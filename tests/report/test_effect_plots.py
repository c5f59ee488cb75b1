import numpy as np
import pandas as pd
import pytest
from helpers import model, quick
from report.test_plots import assert_readable


def test_effects_are_differences_of_predictions(frame):
    res = quick(model("y ~ x + I(x^2) + g + z * h", frame))
    curve, points, _, _, interaction = res.plot_effects(partial_residuals=True).axes
    base = {"x": 2, "g": "a", "z": 0, "h": "u"}

    def predicted(**changes):
        return res.predict(pd.DataFrame({**base, **changes})).to_numpy()

    x, effect = curve.lines[1].get_data()
    np.testing.assert_allclose(effect, predicted(x=x) - predicted(x=frame.x).mean())
    np.testing.assert_allclose(
        points.lines[1].get_ydata(), predicted(g=list("abc")) - predicted(g=["a"]), atol=1e-12
    )
    (z, first), (_, second) = (line.get_data() for line in interaction.lines[1:])
    np.testing.assert_allclose(second - first, predicted(z=z, h="v") - predicted(z=z))
    assert [text.get_text() for text in interaction.get_legend().get_texts()] == ["h = u", "h = v"]
    x, partial = curve.collections[1].get_offsets().T
    expected = res.resid + predicted(x=frame.x) - predicted(x=frame.x).mean()
    np.testing.assert_allclose(partial[np.argsort(x)], expected.iloc[np.argsort(frame.x)])


@pytest.mark.parametrize(
    "right",
    [
        "g * h",
        "x * z",
        "x * z * g",
        "te(cr(x, df=3), cr(z, df=3))",
        "C(k) + cut(x, c(0, 2, 9))",
        "0 + g + C(k // 2)",
    ],
)
def test_effects_of_other_terms(frame, right):
    assert_readable(quick(model(f"y ~ {right}", frame)).plot_effects())
