"""One set of samples, read from whatever holds it."""

from typing import Any, NamedTuple

from ..._autodiff.backends import to_numpy
from ..._batch.arrays import real_array
from ..._batch.containers import Labels, is_a, is_dataframe, labels_of
from ..._errors import warn
from ..._geometry.layout import Array

_SPECTRA = "mne.time_frequency.spectrum"


class Samples(NamedTuple):
    """One set."""

    values: Array  # [sample, variable]
    labels: Labels | None = None  # Of the variables, if they have any.
    from_dataframe: bool = False


def read_set(k: int, item: Any, *, channels_first: bool) -> Samples:
    """Read item k of a collection."""
    if isinstance(item, tuple) and len(item) == 2 and _is_set(item[1]):
        raise ValueError(
            f"Set {k} of X is a pair of a key and a set. Pass [each for _, each in X], with any "
            "key columns dropped. A groupby or a dict can also go in whole, in place of its items."
        )
    if is_a(item, "xarray", "Dataset"):
        return _read_dataframe(k, item.to_dataframe()[list(item.data_vars)])
    if is_dataframe(item) and not channels_first:
        return _read_dataframe(k, item)

    values, labels = _values_and_labels(k, item, channels_first)
    values = real_array(f"Set {k} of X", to_numpy(values))
    if values.ndim != 2:
        raise ValueError(
            f"Set {k} of X has shape {values.shape}. Pass each set in shape (sample, variable); "
            "for one variable, use x[:, None]."
        )
    if channels_first:
        values = values.T
    return Samples(values, labels, from_dataframe=is_a(item, "pandas", "DataFrame"))


def _is_set(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 2 or is_dataframe(value) or is_a(value, "xarray", "Dataset")


def _read_dataframe(k: int, dataframe: Any) -> Samples:
    values = real_array(f"set {k} of X", dataframe)
    return Samples(values, labels_of(dataframe), from_dataframe=True)


def _values_and_labels(k: int, item: Any, channels_first: bool) -> tuple[Any, Labels | None]:
    """Take the values out of one of MNE's objects. Any other item is its own values."""
    if is_epochs(item):
        epochs = list(item)
        if len(epochs) != 1:
            raise ValueError(
                f"Set {k} of X holds {len(epochs)} epochs. For one Gaussian from each, join them "
                "first with mne.concatenate_epochs."
            )
        return epochs[0], channel_labels(item, channels_first)
    if is_a(item, "mne.io", "BaseRaw") or is_a(item, "mne.evoked", "Evoked"):
        return item.get_data(), channel_labels(item, channels_first)
    if is_a(item, _SPECTRA, "Spectrum"):
        # By default it would leave out the bad channels, which `ch_names` lists.
        return item.get_data("all", exclude=()), channel_labels(item, channels_first)
    return item, variable_labels(item, channels_first)


def is_epochs(value: Any) -> bool:
    """Return whether a value holds epochs of MNE, or their spectra."""
    return is_a(value, "mne.epochs", "BaseEpochs") or is_a(value, _SPECTRA, "EpochsSpectrum")


def channel_labels(recording: Any, channels_first: bool) -> Labels | None:
    """Return the channels of one of MNE's objects, or warn if they are not to be the variables."""
    if channels_first:
        return list(recording.ch_names)
    warn(
        "X holds MNE data, whose times or frequencies are read as the variables. For Gaussians "
        "of the channels, set channels_first=True.",
        UserWarning,
    )
    return None


def variable_labels(array: Any, channels_first: bool) -> Labels | None:
    """Return the labels along the axis of the variables, if the array has any."""
    return labels_of(array, axis=-2 if channels_first else -1)
