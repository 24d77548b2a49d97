"""Paths with a scheme, such as s3://. Only these load Beam in this layer, since that is slow.

Any path of the command, a source or a sink may be in a bucket, if the launcher and the workers have
its library. `s3://bucket` with no slash is the whole bucket. S3 is reached as boto3 would reach it,
and Beam's options, such as `--s3_endpoint_url`, take precedence. Two kinds of worker get no such
options, though they inherit the environment: those of `--direct_running_mode=multi_processing`, and
those of `--experiments=use_loopback_process_worker`. The command passes the options on to the first
kind, and refuses them with the second. The transforms refuse them with both.

Parquet costs its footer and the wanted columns, and its first batch again if amounts are text or
`--time` is given. Text costs its size, and its first 2 MiB again. CSV is cut into parts of at least
64 MiB, because finding a cut may read a further 16 MiB. Each pass downloads the input anew.

An object is collected in memory, or above 16 MiB in a temporary file, and is uploaded only if all
of it was written. On S3 a failed upload is aborted, which a killed process cannot do: give the
bucket a lifecycle rule for incomplete uploads. Other file systems get a hidden name and a rename.

The service's library repeats a request that fails, for S3 as often as `AWS_MAX_ATTEMPTS` says.
After that a command stops with an error that names the path. On S3 it is also an error if an object
is replaced while it is open. Within the package, a service's errors become `OSError`, or
`TemporaryInputError` if another try may succeed. Never suppress the latter, since it tells nothing
about the file.
"""
