"""The commands and their options. Each imports its work only when it is called."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from .. import __version__, _backends
from .._filters.catalogue import CATALOGUE

_FOLDER = click.Path(file_okay=False, path_type=Path)
# Spelled out, so that --help need not import the codecs.
_FORMATS = ("png", "jpeg", "tiff", "bmp", "webp", "gif", "avif", "jxl", "jp2", "pnm", "npy", "zarr")
_OTHER_SPELLINGS = {"jpg": "jpeg", "tif": "tiff"}
_DTYPES = ("uint8", "int8", "uint16", "int16", "int32", "float32", "float64")
_backend_option = click.option(
    "--backend",
    type=click.Choice(_backends.CHOICES),
    default="auto",
    help="By default a GPU if there is one, else the CPU.",
)


class _Listed(click.ParamType):
    """Values separated by commas."""

    name = "list"

    def __init__(self, item: Any) -> None:
        self.item = item

    def convert(self, value: Any, param: Any, ctx: Any) -> list[Any]:
        return list(
            dict.fromkeys(self.item.convert(part.strip(), param, ctx) for part in value.split(","))
        )


class _Shape(click.ParamType):
    name = "HxW"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int, int]:
        if not (found := re.fullmatch(r"([1-9]\d*)x([1-9]\d*)", value)):
            self.fail(f"{value!r} is not a height and a width, such as 1080x1920", param, ctx)
        return int(found[1]), int(found[2])


class _Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Wraps the descriptions that Click would cut off."""
        with formatter.section("Commands"):
            formatter.write_dl([(name, own.help or "") for name, own in self.commands.items()])


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__)
def gpufilter() -> None:
    """Fast, exact spatial image filters on GPUs and CPUs."""


@gpufilter.command()
@click.argument(
    "inputs",
    metavar="INPUT...",
    nargs=-1,
    required=True,
    type=click.Path(path_type=Path),
)
@click.option("-o", "--output", type=_FOLDER, required=True, help="The folder for the results.")
@click.option(
    "-f",
    "--filter",
    "filters",
    multiple=True,
    required=True,
    metavar="NAME[:ARG=VALUE,...]",
    help="Such as median:5 or gaussian:sigma=1.5. Repeat it for a chain.",
)
@_backend_option
@click.option("--overwrite", is_flag=True, help="Replace whatever results are there already.")
@click.option(
    "--format",
    type=click.Choice([*_FORMATS, *_OTHER_SPELLINGS], case_sensitive=False),
    metavar="FORMAT",
    help=f"Convert to one of {', '.join(_FORMATS)}.",
)
@click.option("--name", help="Of a single result. Its suffix chooses the format.")
@click.option(
    "--compression",
    type=click.Choice(["fast", "balanced", "small"], case_sensitive=False),
    default="fast",
    help="Trades time for size, and never changes a pixel.",
)
@click.option(
    "--quality",
    type=click.IntRange(1, 100),
    help="For lossy results. By default the source's, or else 95.",
)
@click.option(
    "--exclude",
    multiple=True,
    metavar="PATTERN",
    help="Leave out files and folders that match, such as '*_thumb.jpg'. May be repeated.",
)
@click.option("--dry-run", is_flag=True, help="List what would be done, and write nothing.")
@click.option(
    "-j", "--jobs", type=click.IntRange(1), help="Files at a time. By default the cores, plus one."
)
@click.option("--max-pixels", type=click.IntRange(1), help="Refuse a file that declares more.")
@click.option("--scheduler", metavar="ADDRESS", help="Spread the files over this Dask cluster.")
def run(format: str | None, **options: Any) -> int:
    """Filter image files and folders, keeping their layout, names and metadata."""
    from .run import run_files

    return run_files(format=format and _OTHER_SPELLINGS.get(format, format), **options)


@gpufilter.command()
@click.option(
    "-o",
    "--output",
    type=_FOLDER,
    default="gpufilter-demo",
    help="The folder for before.png and after.png.",
)
@_backend_option
def demo(**options: Any) -> int:
    """Filter a batch of noisy 4K images, and print the rate."""
    from .demo import run_demo

    return run_demo(**options)


@gpufilter.command()
@click.argument(
    "image", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("-o", "--output", type=_FOLDER, required=True, help="The folder for the report.")
@click.option(
    "--sizes", type=_Listed(click.IntRange(3, 99)), default="3,5,7", help="Odd window sizes."
)
@click.option(
    "--density", type=click.FloatRange(0, 1), default=0.05, help="The share of salt and pepper."
)
@click.option(
    "--sigma",
    type=click.FloatRange(0, 255),
    default=12.0,
    help="Of the Gaussian noise, in grey levels.",
)
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option("--sweep", is_flag=True, help="Also plot PSNR at densities from 20% to 90%.")
@_backend_option
def compare(**options: Any) -> int:
    """Score every filter on a noisy copy of IMAGE, or of a sample photograph."""
    from .compare import run_comparison

    return run_comparison(**options)


@gpufilter.command()
@click.option(
    "-o",
    "--output",
    type=_FOLDER,
    default="gpufilter-bench",
    help="The folder for results.json and the plot.",
)
@click.option("--quick", is_flag=True, help="Fewer and smaller cases: under a minute.")
@click.option("--filters", type=_Listed(click.Choice(list(CATALOGUE))), help="Such as mean,median.")
@click.option("--windows", type=_Listed(click.IntRange(1, 4096)), help="Such as 3,15.")
@click.option("--dtypes", type=_Listed(click.Choice(_DTYPES)), help="Such as uint8,float32.")
@click.option("--sizes", type=_Listed(_Shape()), help="Of the images, such as 1080x1920,2160x3840.")
@click.option("--batches", type=_Listed(click.IntRange(1)), help="Images a call, such as 1,16.")
def bench(**options: Any) -> int:
    """Time the GPU, the CPU and whichever other libraries are installed."""
    from .bench import run_benchmark

    return run_benchmark(**options)


@gpufilter.command()
def doctor() -> int:
    """Show the devices and versions, and check every backend against NumPy."""
    from .doctor import examine

    return examine()


@gpufilter.command("list")
def list_filters() -> int:
    """List the filters and their arguments."""
    from .listing import show_catalogue

    return show_catalogue()


def invoke(arguments: Sequence[str] | None) -> int:
    try:
        return gpufilter.main(arguments, "gpufilter", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        raise ValueError(error.format_message()) from None
    except click.Abort:
        raise KeyboardInterrupt from None
