"""What each command's --help says after its examples. The manual's reference shows it too."""

_GROUPS = """
With --group-by, a group is text as a key is, and empty or null cells form the group "". All groups
share the seed. The embedded runner holds every group's sketch, and stops once it has taken three
quarters of the machine's memory.
"""

DETAILS = {
    "sample": f"""
--rows reads the files once more, and writes every row of the drawn keys in the input's order, with
all its columns and its probability. Rows with no amount are there too, but bad rows and those that
--where left out are not. Parquet's cells keep their types unless files disagree, and other cells
stay text. Nothing is written if the sampler fails. With --measure it needs --exact or --deletions.

With --measure, amounts must be whole and not negative, a value is a lower bound, and each run gives
a new sample. With --exact as well, the input is read three times, values are exact, amounts may be
fractions, and --seed repeats a sample. --deletions is the same, and allows negative amounts if no
key's net value is negative. --window does not count rows with no amount or the amount 0, and a
--time with no zone is in UTC.
{_GROUPS}""",
    "norm": f"""
Without groups, the number of rows bounds the answer: a count of keys is never above it, and with no
--delta the L1 norm equals it exactly.
{_GROUPS}""",
    "heavy": _GROUPS,
    "duplicates": """
No small sketch can find one repeated key among many arbitrary ones, so the promise depends on the
keys. A note says when the list may be incomplete, and --json has `method` and `complete`.

With at most -k different keys, the list is complete and exact.

If the keys are whole numbers of up to 18 digits, plain or padded to one width, and their range
exceeds the number of rows by at most 100,000, an empty list means that there is no duplicate. Any
other list is complete if the duplicates are few, and is otherwise a sample.

Of any other keys, -k are drawn in proportion to their counts, and are counted exactly in a second
pass. An empty list then means, with 95% confidence, that under 3 / k of the rows have a repeated
key.
""",
    "diff": f"""
With no --delta, a key's value is its number of rows. With no --key, a row is a key, so an edited
row is one lost and one gained. Between two sides of data, whole rows compare by value, and so do
keys whose types differ between the files. Beside a stored sketch that has no primary key, cells
compare as the text that they were stored as. Without --primary-key, --tolerance needs whole rows,
no --delta or --group-by, and no more differing rows than the capacity.

With --primary-key, columns are matched by name, in any order and case. To --ignore a struct is to
ignore its fields. The terminal shows -k rows of each kind of change. --all reads both tables twice
more for each 500,000 differing rows, and its memory follows those. The command does the same by
itself if --max-differences is in doubt, or if the sketch overflowed only with rows that are within
a tolerance. Beside a stored sketch, --tolerance is refused and --all cannot exceed the capacity.
{_GROUPS}""",
    "sketch": """
The file is written under a hidden name and then renamed, so a killed process or a full disk leaves
the old file intact. It may leave a .*.tmp file, which nothing reads. -o replaces a file only if
that is a sketch. Sketches of a table's parts can be merged if they were made with --like.
""",
    "merge": """
The sketches must have equal parameters. The output may be one of them. There is no lock, so nothing
stops two merges from writing one file at the same time.
""",
    "monitor": """
It prints a record of the kind reading, change or dropped as each comes. The default runner is the
embedded one, which cannot read Kafka or Pub/Sub. On any other the workers do the printing, so use
--output. --report needs the embedded runner, and keeps rewriting a page of the last 2,000 records.
Messages are decoded fastest if --every is a whole number.

A reading's updates and dropped, and the bad rows, add up to the messages that it has covered.
Records of the kind dropped count the updates that were too late for a change, so do not add them to
those. --allowed-lateness lets late updates join the next reading, but no change.

In CSV, a record's value is a reading's norm, a change's distance, or the total dropped. A row of
the kind key follows a change for each heavy key, and a silent change has 0 updates.
""",
    "warm": """
Kernels are cached in NUMBA_CACHE_DIR, beside the package, or under the home folder: in the first of
those that can be written. If none can, each process compiles for itself. A cache is used even where
it can no longer be written. It serves only the versions of beam-lp, numba and Python that made it,
and only the same model of processor, unless NUMBA_CPU_NAME names a common one.
""",
}
