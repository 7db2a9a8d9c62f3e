import inspect

import xarray as xr

import gridrain as gr
from gridrain.accessor import Accessor


def test_methods_give_what_the_functions_give():
    rain = gr.demo.daily_grid(years=12, size=3)
    xr.testing.assert_identical(rain.gridrain.accumulate("3d"), gr.accumulate(rain, "3d"))
    xr.testing.assert_equal(rain.rain.gridrain.accumulate("3d"), gr.accumulate(rain, "3d"))
    levels = rain.gridrain.fit_extremes("gev").gridrain.return_level([10])
    xr.testing.assert_identical(levels, gr.extremes.return_level(gr.extremes.fit(rain, "gev"), [10]))


def test_every_method_is_a_function_with_its_help():
    accessor = xr.Dataset().gridrain
    for name in (name for name in vars(Accessor) if not name.startswith("_")):
        function = getattr(Accessor, name)
        assert inspect.isfunction(function)
        assert getattr(accessor, name).__doc__ == function.__doc__
