"""The rules by which a table is read where no option says.

Each list answers one question, and the first of its rules that holds decides. A rule is `sure`, or it is
`likely` and warns, or it finds the table `unclear` and refuses it. A word in a header is only a hint,
which the values must bear out. Messages quote the cause.
"""

from sparseshare.client._files.formats.tables.evidence.roles import Roles
from sparseshare.client._files.formats.tables.evidence.side import Side
from sparseshare.client._files.formats.tables.evidence.top_line import TopLine
from sparseshare.client._files.formats.tables.evidence.verdicts import (
    Rule,
    always,
    likely,
    sure,
    unclear,
    where,
)

HEADER, NAMES, DATA = True, True, False
DENSE, TRIPLETS = "dense", "triplets"
LIKELIEST, ONES = "the likeliest column", "1 for every value"
TEXT, NUMBERED, INDICES, INDICES_IF_ALL_FIT = "text", "numbered", "indices", "indices if all fit"

# fmt: off

# Is the first line a header?

_OVER_NAMED_ROWS: list[Rule[TopLine, bool]] = [
    sure(DATA,       "is like the rest",
                     lambda t: t.rows_rise and t.has_corner_like_the_names and not t.counts_from_zero),
    likely(DATA,     "starts with a name like those below",
                     lambda t: t.has_coded_corner and (t.rises or t.counts_from_zero or t.towers)),
    sure(DATA,       "is like the rest",
                     lambda t: t.has_coded_corner),
    likely(DATA,     "rises, but has fractions like the rest",
                     lambda t: t.rises and t.has_fractions_like_the_rows),
    likely(DATA,     "starts with a name like those below",
                     lambda t: t.has_capital_corner and (t.numbers == ["0"] or t.is_full_over_zeros)
                     and not (t.rises or t.towers)),
    likely(HEADER,   "has rising numbers over named rows",
                     lambda t: t.rises_beyond_chance and not (t.rows_rise or t.has_corner_like_the_names)),
    unclear(         "has numbers unlike the named rows below",
                     lambda t: t.rises or t.counts_from_zero or t.towers or t.is_full_over_zeros),
]
TOP_LINE: list[Rule[TopLine, bool]] = [
    sure(HEADER,     "has only names",
                     lambda t: t.has_only_names),
    likely(DATA,     "is text like the rest",
                     lambda t: not t.numeric),
    sure(HEADER,     "alone has its numbers quoted",
                     lambda t: t.is_quoted_alone),
    sure(HEADER,     "names the ids of a stacked table",
                     lambda t: t.names_a_pair),
    sure(HEADER,     "has an empty corner",
                     lambda t: t.has_empty_corner and (t.has_named_rows or t.counts_from_zero)),
    likely(HEADER,   "has numbers after a corner cell",
                     lambda t: (t.has_empty_corner or t.has_id_corner) and t.are_distinct and t.may_be_names),
    unclear(         "has numbers after a corner cell",
                     lambda t: (t.has_empty_corner or t.has_id_corner) and t.are_whole),
    likely(HEADER,   "mixes names and numbers",
                     lambda t: (t.words and t.counts_up) or (t.words == [0] and t.may_be_names)),
    unclear(         "mixes names and numbers",
                     lambda t: t.words),
    sure(DATA,       "is like the rest",
                     lambda t: not t.rows or t.is_like_the_rows),
    likely(HEADER,   "has years along the top",
                     lambda t: t.are_years and (t.has_text_below or t.is_consecutive)),
    likely(HEADER,   "spells its numbers unlike the rest",
                     lambda t: t.is_spelled_apart and (t.has_named_rows or t.rises)),
    likely(HEADER,   "counts up like column numbers",
                     lambda t: t.counts_up and t.alone_is_whole),
    *where(lambda t: t.has_named_rows and t.layout != TRIPLETS, _OVER_NAMED_ROWS),
    unclear(         "counts up like column numbers",
                     lambda t: t.numbers_columns and len(t.rows) > 1 and not t.is_like_entries_or_rows),
    likely(DATA,     "counts up like column numbers",
                     lambda t: t.numbers_columns),
    likely(DATA,     "alone has whole numbers",
                     lambda t: t.alone_is_whole),
    sure(DATA,       "is like the rest", always),
]

# Is it a dense table, or a list of triplets?

_HEADER_NAMES_TWO_IDS: list[Rule[Roles, str]] = [
    likely(DENSE,    "the columns named like ids do not hold ids",
                     lambda t: not t.holds_ids_or_whole_floats),
    likely(DENSE,    "it has several columns of values",
                     lambda t: len(t.values) > 1 and t.has_a_unique_id and not t.names_a_value),
    unclear(         "it has two ids and several columns of values",
                     lambda t: len(t.values) > 1),
    unclear(         "its two ids name the same things",
                     lambda t: t.values and t.has_text_ids and t.names_one_thing_twice),
    unclear(         "each line has a name of its own",
                     lambda t: t.has_row_names_before_numbers and not t.names_a_value),
    unclear(         "only its header suggests ids",
                     lambda t: t.is_belied_by_its_numbers),
    sure(TRIPLETS,   "the header names two ids", always),
]
_EMPTY_CORNER_AND_ONE_VALUE: list[Rule[Roles, str]] = [
    likely(TRIPLETS, "two columns of names recur in pairs",
                     lambda t: t.is_crossed and t.second.is_text and (t.first.is_text or t.is_full_grid)),
    unclear(         "two of its columns recur in pairs",
                     lambda t: t.is_full_grid or (t.is_crossed and t.has_text_ids)),
    unclear(         "it has two levels of row names and one column of values",
                     lambda t: not t.headings[1] or (t.second.is_text and t.first.repeats)),
    unclear(         "two of its columns are distinct pairs of indices",
                     lambda t: t.is_listed_like_entries and (t.names_a_value or t.is_orderly_or_long)),
]
_NO_IDS: list[Rule[Roles, str]] = [
    unclear(         "it starts with distinct pairs of whole numbers",
                     lambda t: t.holds_ids_or_whole_floats and t.is_listed_like_entries),
    likely(DENSE,    "its first two columns are written as floats",
                     lambda t: t.holds_ids_or_whole_floats and t.width > 2 and not t.headings),
    sure(DENSE,      "its first two columns are no ids", always),
]
_SEVERAL_VALUES: list[Rule[Roles, str]] = [
    unclear(         "it has two ids and two columns of values",
                     lambda t: t.has_text_ids and t.is_crossed),
    unclear(         "it has two ids and two columns of values",
                     lambda t: t.second.is_text and t.first.repeats and not t.headings),
    likely(DENSE,    "it has several columns of values", always),
]
_TEXT_IDS: list[Rule[Roles, str]] = [
    unclear(         "its second column may describe the name in its first",
                     lambda t: t.second.is_text and t.may_describe_its_rows),
    likely(TRIPLETS, "its second column holds names",
                     lambda t: t.second.is_text),
    likely(TRIPLETS, "its second column has leading zeros, as ids do",
                     lambda t: t.second.has_leading_zeros),
    likely(DENSE,    "each name in its first column is different",
                     lambda t: not t.first.repeats),
    likely(TRIPLETS, "it has every pair of ids once",
                     lambda t: t.is_full_grid),
    likely(DENSE,    "its columns are headed alike",
                     lambda t: t.has_series_on_top and (t.has_zero_values or not t.is_crossed)),
    unclear(         "its columns are headed alike, but its pairs recur",
                     lambda t: t.has_series_on_top and not t.is_headed_alike_throughout),
    likely(TRIPLETS, "its first two columns recur in pairs",
                     lambda t: t.is_crossed_beyond_chance),
    likely(TRIPLETS, "the names in its first column repeat",
                     lambda t: t.first.recurs and t.names_a_value),
    likely(TRIPLETS, "the names in its first column repeat",
                     lambda t: t.first.recurs and not t.has_zero_values and (t.is_crossed or not t.headings)),
    unclear(         "some names in its first column repeat", always),
]
_WHOLE_NUMBER_IDS: list[Rule[Roles, str]] = [
    likely(TRIPLETS, "its last column is named like a value",
                     lambda t: t.names_a_value and t.looks_like_indices),
    unclear(         "only its header suggests a value",
                     lambda t: t.names_a_value and t.width == 3),
    unclear(         "it starts with distinct pairs of whole numbers",
                     lambda t: t.has_words_on_top and t.is_listed_like_entries and t.is_orderly_or_long),
    likely(DENSE,    "its header names no ids",
                     lambda t: t.has_words_on_top),
    likely(TRIPLETS, "two columns of indices and one of values precede text",
                     lambda t: t.ends_in_a_date),
    likely(DENSE,    "it has four columns and no header",
                     lambda t: t.width == 4),
    likely(TRIPLETS, "its first two columns are distinct pairs of indices",
                     lambda t: t.is_long_list_of_entries or t.has_fractions_at_distinct_pairs),
    unclear(         "it starts with two columns of whole numbers", always),
]
LAYOUT: list[Rule[Roles, str]] = [
    sure(TRIPLETS,   "an option for triplets is given",
                     lambda t: t.reading.index_base is not None or t.reading.duplicates is not None),
    sure(DENSE,      "it has one column, or is laid out as a pivot",
                     lambda t: t.width < 2 or t.table.label_columns),
    sure(DENSE,      "it has the same names down the side as along the top",
                     lambda t: t.is_mirrored),
    sure(DENSE,      "its columns are headed by numbers",
                     lambda t: t.is_headed_by_numbers),
    *where(lambda t: t.named_pair, _HEADER_NAMES_TWO_IDS),
    sure(DENSE,      "it has many columns",
                     lambda t: t.width > 4),
    *where(lambda t: t.has_empty_corner and t.could_be_triplets, _EMPTY_CORNER_AND_ONE_VALUE),
    sure(DENSE,      "its corner is empty",
                     lambda t: t.has_empty_corner),
    *where(lambda t: not t.holds_ids, _NO_IDS),
    *where(lambda t: len(t.values) > 1, _SEVERAL_VALUES),
    likely(TRIPLETS, "its last column looks like timestamps",
                     lambda t: t.ends_in_a_time),
    *where(lambda t: t.has_text_ids, _TEXT_IDS),
    *_WHOLE_NUMBER_IDS,
]

# Does the first column of a dense table hold names?

SIDE: list[Rule[Side, bool]] = [
    sure(DATA,       "is the only one",               lambda t: t.table.width == 1),
    sure(NAMES,      "has no heading",                lambda t: t.heading == "" or t.table.label_columns),
    sure(NAMES,      "holds text",                    lambda t: t.is_names),
    sure(DATA,       "was chosen, or is damaged",     lambda t: t.table.chosen or t.first.is_text),
    sure(NAMES,      "alone has its numbers quoted",  lambda t: t.is_quoted_alone),
    likely(NAMES,    "is headed like an id",          lambda t: t.is_headed_as_id),
    likely(NAMES,    "alone is headed by a word",     lambda t: t.is_corner_of_numbers),
    likely(NAMES,    "has leading zeros",             lambda t: t.has_leading_zeros),
    unclear(         "rises like an id",              lambda t: t.rises_apart),
    likely(DATA,     "counts up",                     lambda t: t.counts_up),
    sure(DATA,       "is like the rest",              always),
]

# Which column holds the values of triplets? A time or a row counter never does.

VALUE: list[Rule[Roles, str]] = [
    sure(LIKELIEST,  "one is named like a value",               lambda t: t.names_a_value),
    unclear(         "several columns could hold the values",   lambda t: len(t.values) > 1),
    sure(ONES,       "no column is left",                       lambda t: not t.candidates),
    sure(ONES,       "only ids are left",                       lambda t: t.leaves_an_id and not t.values),
    unclear(         "the column of values is not a number",    lambda t: not t.values),
    unclear(         "the column of values is headed as an id", lambda t: t.leaves_an_id),
    likely(LIKELIEST, "it holds no dates or timestamps",        lambda t: t.leaves_a_time),
    sure(LIKELIEST,  "one column is left",                      always),
]

# Are the ids of triplets names or indices? `ids.check_indices` tells which fit as indices.

IDS: list[Rule[Roles, str]] = [
    sure(TEXT,       "names are asked for",           lambda t: t.reading.names),
    sure(INDICES,    "indices are asked for",         lambda t: t.is_asked_for_indices),
    sure(TEXT,       "they are text",                 lambda t: t.has_text_ids),
    sure(NUMBERED,   "they are headed like userId",   lambda t: t.kind == "ids"),
    sure(INDICES_IF_ALL_FIT, "they are numbers",      always),
]

# fmt: on
