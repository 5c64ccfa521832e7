"""The works that a methods paragraph may cite."""

# Authors, year, and what follows them in the list of sources.
_SOURCES = {
    "caswell": (
        "Caswell",
        2001,
        "Matrix Population Models: Construction, Analysis, and Interpretation, 2nd edition. Sinauer Associates.",
    ),
    "dennis": ("Dennis et al.", 1991, "For the density-independent model with gaps between counts."),
    "gabriel": ("Gabriel & Bürger", 1992, "For extinction times with discrete generations and a random sex ratio."),
    "heino": (
        "Heino & Sabadell",
        2002,
        "Influence of Colored Noise on the Extinction Risk in Structured Population Models. IIASA Interim Report "
        "IR-02-056.",
    ),
    "ho": ("Ho & Ané", 2014, "For the phylogenetic likelihood in one pass over the tree."),
    "jaffre": ("Jaffré & Le Galliard", 2016, "For demographic stochasticity in integral projection models."),
    "jeppsson": (
        "Jeppsson & Forslund",
        2012,
        "The American Naturalist. For demographic stochasticity in matrix models, by branching process.",
    ),
    "lande": ("Lande & Orzack", 1988, "For the diffusion approximation to extinction risk."),
    "pagel": ("Pagel", 1999, "For λ, the measure of phylogenetic signal."),
    "saether": (
        "Sæther et al.",
        2004,
        "The American Naturalist. For demographic and environmental variance, and their comparison across species.",
    ),
}


def cite(*keys: str) -> str:
    """An author-year citation in brackets."""
    return f"({'; '.join(f'{_SOURCES[key][0]} {_SOURCES[key][1]}' for key in keys)})"


def cited_in(paragraph: str) -> list[str]:
    """The entries for the works that a paragraph cites."""
    flowed = " ".join(paragraph.split())
    return [f"{who} ({year}). {rest}" for who, year, rest in _SOURCES.values() if f"{who} {year}" in flowed]
