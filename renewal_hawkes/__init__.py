"""The Hawkes process with renewal immigration.

The names listed here are the public interface; the modules behind them are internal. Each module loads on first use,
so that importing the package does not pay for pandas, matplotlib or statsmodels.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "errors": ["InputError", "RenewalHawkesWarning"],
    "events": ["Events"],
    "reading": ["read_events"],
    "law": ["Law"],
    "laws": ["Exponential", "Weibull", "Gamma", "LogNormal", "InverseGaussian", "Omori", "ExponentialMixture"],
    "histogram": ["Histogram"],
    "baseline": ["Baseline"],
    "fertility": ["ExponentialFertility", "StepFertility"],
    "model": ["Model"],
    "simulation": ["simulate"],
    "likelihood": ["loglik"],
    "e_step": ["em_weights", "EMWeights"],
    "trace": ["Trace"],
    "intensities": ["intensity", "residuals", "event_logliks", "heldout_loglik"],
    "declustering": ["decluster"],
    "waiting": ["next_event", "NextEvent"],
    "forecasting": ["forecast", "Forecast"],
    "monte_carlo": ["sample_immigrants", "monte_carlo_loglik", "monte_carlo_ks"],
    "family_trees": ["sample_parents"],
    "plots": [
        "plot_intensity",
        "plot_family_tree",
        "plot_offspring",
        "plot_hazard",
        "plot_qq",
        "plot_autocorrelation",
        "plot_trace",
        "plot_forecast",
    ],
    "results": ["Fit", "load"],
    "fitting": ["fit"],
    "batches": ["fit_each", "repeat"],
    "comparison": ["compare"],
    "profile": ["profile_interval"],
    "resampling": ["bootstrap", "Bootstrap"],
    "goodness": ["goodness_of_fit", "GoodnessOfFit"],
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
