"""The outputs of the commands that make maps: a store or an exported file, and a GeoTIFF beside it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from gridrain.cli.groups import option
from gridrain.cli.output import Output
from gridrain.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class MapOutput:
    """-o, --overwrite and --geotiff."""

    main: Output
    geotiff: Annotated[str | None, option("FILE", "Also write the maps as a GeoTIFF.")] = None

    @property
    def is_export(self) -> bool:
        """Whether -o names one file and not a store."""
        return self.main.path.lower().endswith((".tif", ".tiff", ".nc", ".csv"))

    def check(self) -> None:
        """Refuse outputs that are in use, before any work is done."""
        for path in filter(None, (self.main.path, self.geotiff)):
            Output(path, self.main.overwrite).check()

    def check_suits(self, data: "xr.Dataset") -> None:
        """Refuse a GeoTIFF of gauges."""
        from gridrain.core.grid import is_grid

        if self.geotiff and not is_grid(data):
            raise InputError("--geotiff needs a grid, but the input holds gauges; write a .csv instead.")

    def written(self, report: str | None) -> str:
        """The closing words of the command."""
        return f"Written to {', '.join(filter(None, (self.main.path, self.geotiff, report)))}"
