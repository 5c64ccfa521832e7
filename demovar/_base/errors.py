"""The package's one error and one warning."""

import sys
import warnings

# Opens the one note that is also raised into the headline of any risk that inherits it.
UNCONVERGED = "The sampler did not converge"


class DataError(ValueError):
    """Input that cannot be used. The message names the cause and a remedy."""


class DemovarWarning(UserWarning):
    """A doubt about a result. The same text is kept in the result's ``notes``."""


class Notes(list[str]):
    """Collects what the user should know about a result, without repeats."""

    def add(self, *texts: str) -> None:
        """Record plain information."""
        self.extend(text for text in dict.fromkeys(texts) if text not in self)

    def doubt(self, text: str) -> None:
        """Record a doubt, and warn of it at the user's own line."""
        if text in self:
            return
        self.append(text)
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("demovar."):
            frame, level = frame.f_back, level + 1
        warnings.warn(text, DemovarWarning, stacklevel=level)
