"""A pandas column or index as labels, with the JSON values that give it its dtype back."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sparseshare.client._labels import Label
from sparseshare.core.util.extras import require

Type = dict[str, Any]


class Encoded(NamedTuple):
    items: list[Label]
    type: Type
    is_whole: bool
    """False if objects were turned into their text."""


class AxisLabels(NamedTuple):
    names: list[Label] | None
    data: dict[str, list[Label]]
    types: Type
    notes: list[str]


def _pandas() -> Any:
    return require("pandas", "pandas")


def encode_series(values: Any) -> Encoded:
    pandas, dtype = _pandas(), values.dtype
    series = pandas.Series(values, dtype=dtype)
    if isinstance(dtype, pandas.CategoricalDtype):
        categories = encode_series(dtype.categories)
        items = np.array([*categories.items, None], object)[series.cat.codes.to_numpy()].tolist()
        kind = {
            "dtype": "category",
            "categories": categories.items,
            "of": categories.type,
            "ordered": bool(dtype.ordered),
        }
        return Encoded(items, kind, categories.is_whole)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return Encoded(series.tolist(), {"dtype": str(dtype)}, True)
    is_time = dtype.kind in "mM" or isinstance(dtype, pandas.PeriodDtype)
    objects, is_missing = series.to_numpy(object, copy=True), series.isna().to_numpy()
    objects[is_missing] = None
    is_plain = all(
        issubclass(kind, Label | np.bool_ | np.integer | np.floating) for kind in set(map(type, objects))
    )
    if not is_plain:
        objects[~is_missing] = series[~is_missing].astype(str).to_numpy(object)
    is_whole = is_plain or is_time
    return Encoded(objects.tolist(), {"dtype": _dtype_name(dtype) if is_whole else "object"}, is_whole)


def _dtype_name(dtype: Any) -> str:
    """Any other spelling of a time zone or a fill value might not be read back."""
    try:
        _pandas().api.types.pandas_dtype(str(dtype))
    except (TypeError, NotImplementedError):
        return "datetime64[ns, UTC]" if dtype.kind == "M" else "object"
    return str(dtype)


def decode_series(items: Any, kind: Type | None) -> Any:
    """Appended labels need not have come from a frame, and so may not fit the dtype."""
    if kind is not None:
        with suppress(ValueError, TypeError, OverflowError):
            return _as_dtype(items, kind)
    return _pandas().Series(items)


def _as_dtype(items: Any, kind: Type) -> Any:
    pandas = _pandas()
    if kind["dtype"] == "category":
        known = dict.fromkeys([*kind["categories"], *items])  # Appended rows may bring more.
        known.pop(None, None)
        codes = pandas.Index(list(known), dtype=object).get_indexer(pandas.Index(items, dtype=object))
        categories = decode_series(list(known), kind["of"])
        return pandas.Series(pandas.Categorical.from_codes(codes, categories, kind["ordered"]))
    dtype = pandas.api.types.pandas_dtype(kind["dtype"])
    if dtype.kind == "M":
        is_zoned = getattr(dtype, "tz", None) is not None
        times = pandas.to_datetime(pandas.Series(items, dtype=object), format="ISO8601", utc=is_zoned)
        return times.astype(dtype)
    return pandas.Series(items, dtype=dtype)


def encode_axis(index: Any, columns: dict[str, Any]) -> AxisLabels:
    """An index, and the columns that go with it. Those of a MultiIndex's levels come first."""
    types: Type = {"names": [name if isinstance(name, Label) else str(name) for name in index.names]}
    names, lossy = None, []
    if index.nlevels > 1:
        keys = [f"level {i}" if name is None else str(name) for i, name in enumerate(index.names)]
        if len({*keys, *columns}) < len(keys) + len(columns):
            keys = [f"{key} {i}" for i, key in enumerate(keys)]
        columns = {key: index.get_level_values(i) for i, key in enumerate(keys)} | columns
        types["levels"] = keys
    elif not (isinstance(index, _pandas().RangeIndex) and (index.start, index.step) == (0, 1)):
        names, types["index"], is_whole = encode_series(index)
        if not is_whole:
            lossy.append("the index")
    encoded = {key: encode_series(values) for key, values in columns.items()}
    types["data"] = {key: each.type for key, each in encoded.items()}
    lossy += [repr(key) for key, each in encoded.items() if not each.is_whole]
    notes = [f"the objects in {', '.join(lossy)} are stored as their text"] if lossy else []
    return AxisLabels(names, {key: each.items for key, each in encoded.items()}, types, notes)


def decode_axis(names: Any, data: Any, types: Type | None, numbers: Any) -> tuple[Any, dict[str, Any]]:
    """The index and the other columns. Without names, the index has the lines' `numbers`."""
    pandas, types = _pandas(), types or {}
    columns = {key: decode_series(items, types.get("data", {}).get(key)) for key, items in data.items()}
    if names is None and (levels := types.get("levels")) and set(levels) <= columns.keys():
        index = pandas.MultiIndex.from_arrays([columns.pop(key) for key in levels])
    else:
        index = pandas.Index(numbers if names is None else decode_series(names, types.get("index")))
    if len(stored_names := types.get("names", ())) == index.nlevels:
        index.names = stored_names
    return index, {key: series.array for key, series in columns.items()}
