"""The options that go with ``--uncertainty bayes``."""

from collections.abc import Mapping
from typing import Annotated, Any

from typer import Option

from demovar._base.errors import DataError
from demovar.cli.options import pairs

Prior = Annotated[
    list[str] | None,
    Option(metavar="NAME=SPEC", help="With bayes: replace a prior from the summary. Repeatable."),
]
Samples = Annotated[int | None, Option(help="With bayes: samples kept from each chain.")]
TargetAccept = Annotated[float | None, Option(help="With bayes: raise towards 1 to cure divergences.")]


def sampler_arguments(given: Mapping[str, Any], uncertainty: str) -> dict[str, Any]:
    """The arguments of ``posterior`` among a command's parameters, which are refused unless it will run."""
    asked = {name: given[name] for name in ("observation", "samples", "target_accept") if given.get(name) is not None}
    if uncertainty != "bayes" and (flags := [*asked, *(["prior"] if given["prior"] else [])]):
        raise DataError(f"--{flags[0].replace('_', '-')} needs --uncertainty bayes.")
    return asked | {"priors": pairs("--prior", given["prior"]) or None}
