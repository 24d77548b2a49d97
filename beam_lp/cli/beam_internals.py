"""What the command needs of Beam that Beam does not promise to keep. Each part has a test."""

import argparse
import itertools
import re
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability.api import beam_provision_api_pb2, beam_runner_api_pb2
from apache_beam.runners.runner import PipelineRunner

from beam_lp.core.errors import UpdateError
from beam_lp.files.errors import InputError

_TRACEBACK_LINE = re.compile(r"(?:Input|Update)Error: (.*)")
_STEP_NAME = re.compile(r" \[while running '.*")
# The runner has one thread, and it waits for the next event. Idle ones let it do its other work.
_IDLE_SECONDS = 0.02
_Event = beam_runner_api_pb2.TestStreamPayload.Event


@contextmanager
def _relying_on(interface: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        raise ValueError(
            f"{interface} has changed in Apache Beam {beam.__version__} ({error}): "
            "upgrade beam-lp, or install an older apache-beam"
        ) from error


class OptionsWithViews(PipelineOptions):
    """Beam builds a parser for each view, and asks for several at each step of a pipeline.

    All views share their values with these options, so one of each class is enough.
    """

    def view_as(self, cls: type[PipelineOptions]) -> Any:
        views = self.__dict__.setdefault("_views", {})
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]

    def __getstate__(self) -> dict[str, Any]:
        """A copy has values of its own, and so needs views of its own."""
        return {name: part for name, part in super().__getstate__().items() if name != "_views"}


def add_beam_options(parser: argparse.ArgumentParser) -> None:
    """Adds all of Beam's flags. Beam itself would only warn of one that it does not know."""
    with _relying_on("the parsing of pipeline options"):
        for group in {str(group): group for group in PipelineOptions.__subclasses__()}.values():
            group._add_argparse_args(parser)


def runner_passing_on(options: PipelineOptions) -> PipelineRunner:
    """An FnApiRunner whose worker processes get the options, made as DirectRunner makes one."""
    with _relying_on("the provisioning of workers"):
        from apache_beam.runners.portability.fn_api_runner import fn_runner
        from apache_beam.runners.portability.portable_runner import JobServiceHandle

        # At Beam's default level a worker would print its options, secret keys included.
        quiet = {"default_sdk_harness_log_level": "WARNING"}
        given = options.get_all_options(drop_default=True)
        encoded = JobServiceHandle.encode_pipeline_options(quiet | given)
        info = beam_provision_api_pb2.ProvisionInfo(pipeline_options=encoded)
        return fn_runner.FnApiRunner(provision_info=fn_runner.ExtendedProvisionInfo(info))


def input_problem(error: BaseException) -> str | None:
    """The message of a worker's InputError or UpdateError, or None if the job failed otherwise.

    It has to be parsed: Beam appends the step's name, and of a worker in another process it hands
    back only the text of a traceback. If that text changes, the user sees the runner's whole error.
    """
    if isinstance(error, InputError | UpdateError):
        return _STEP_NAME.sub("", str(error))
    messages = _TRACEBACK_LINE.findall(str(error))
    return _STEP_NAME.sub("", messages[-1]) if messages else None


class LiveClock(ExitStack):
    """A real-time `TestStream` of seconds. As in Beam's notebooks, a local server feeds it."""

    def __call__(self, start: int, stop: int | None) -> beam.PTransform:
        self._seconds = itertools.count(start) if stop is None else iter(range(start, stop))
        self._coder, self._stopped = beam.coders.VarIntCoder(), threading.Event()
        with _relying_on("the test-stream service"):
            from apache_beam.testing.test_stream import TestStream
            from apache_beam.testing.test_stream_service import TestStreamServiceController

            service = TestStreamServiceController(self)
            service.start()
            self.callback(service.stop)
            self.callback(self._stopped.set)
            return TestStream(coder=self._coder, endpoint=service.endpoint)

    def read_multiple(self, _: object) -> Iterator[object]:
        """The server calls this for the events to send."""
        for second in self._seconds:
            yield _watermark(second * 10**6)
            while time.time() < second:
                if self._stopped.wait(_IDLE_SECONDS):
                    return
                yield _watermark(second * 10**6)
            element = {"encoded_element": self._coder.encode(second), "timestamp": second * 10**6}
            yield _Event(element_event={"elements": [element], "tag": "None"})
        yield _watermark(beam.utils.timestamp.MAX_TIMESTAMP.micros)


def _watermark(micros: int) -> object:
    return _Event(watermark_event={"new_watermark": micros, "tag": "None"})
