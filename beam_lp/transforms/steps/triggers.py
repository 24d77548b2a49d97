"""What a windowing's trigger allows the steps before its shuffle to do."""

from apache_beam.transforms.core import Windowing
from apache_beam.transforms.trigger import (
    AfterCount,
    AfterProcessingTime,
    AfterWatermark,
    DefaultTrigger,
    Repeatedly,
    TriggerFn,
)


def has_one_pane(windowing: Windowing) -> bool:
    """Whether each window fires once."""
    return isinstance(windowing.triggerfn, DefaultTrigger) and not windowing.allowed_lateness > 0


def counts_elements(trigger: TriggerFn) -> bool:
    """Whether it must see one partial for each element.

    Firing for any late element needs no count, so what is on time can still be added up.
    """
    if isinstance(trigger, AfterWatermark) and _once(trigger.late) == AfterCount(1):
        trigger = AfterWatermark(early=trigger.early)
    text = str(trigger.to_runner_api(None))
    return "element_count" in text or "always" in text


def waits_for_watermark(trigger: TriggerFn) -> bool:
    """Whether it first fires at the end of the window."""
    trigger = _once(trigger)
    if isinstance(trigger, AfterWatermark):
        return trigger.early is None
    return isinstance(trigger, DefaultTrigger)


def fires_at_window_end(trigger: TriggerFn) -> bool:
    """Whether a window has an on-time pane, with or without early ones."""
    return isinstance(_once(trigger), AfterWatermark | DefaultTrigger)


def fires_by_clock(trigger: TriggerFn) -> bool:
    """Whether it fires again and again by processing time, before the end of the window."""
    early = trigger.early if isinstance(trigger, AfterWatermark) else trigger
    return isinstance(early, Repeatedly) and isinstance(early.underlying, AfterProcessingTime)


def _once(trigger: TriggerFn | None) -> TriggerFn | None:
    return trigger.underlying if isinstance(trigger, Repeatedly) else trigger
