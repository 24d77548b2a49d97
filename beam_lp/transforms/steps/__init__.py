"""The DoFns and CombineFns that the transforms share."""
