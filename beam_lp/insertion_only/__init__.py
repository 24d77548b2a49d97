"""Samplers for insertion-only streams and sliding windows, one a file.

A sampler's hash gives each key fixed variates and follows from the seed. Its random choices are
made as updates come. Two samples that one hash chose tend to have the same keys.

- The hash alone chooses in every linear sampler, and in `GSample` with three passes. It also does
  for `Distinct` and `Tukey` with more keys than candidates, or with `universe` a list that follows
  from the seed does.
- Both choose for a power below 1 without `reservoirs`, and in `InsertionLpSampler` below p = 1.
- Random choices alone choose in every other case, and in any window that is held whole.

Reading twice with no update in between gives the same sample. Two readings of one sampler are
dependent, because a draw stays until a later update displaces it. Windows that share no update are
independent, unless a hash chooses. So for independent readings give `reservoirs` to a power below
1, and use a new sampler for each window with `Distinct` or `Tukey`.

Linear sketches and `InsertionLpSampler` always have a seed, which is 0 by default. Samplers with
different seeds, or with none, are independent. A copy may come from `copy`, from pickling or from a
fork of the process. Copies of an empty sampler with no seed each take a fresh one. Copies of a used
one share its hash and the draws so far, and make their own later choices. Copies of one with a seed
give the same sample for the same calls, and a sampler that release 1.0.0 pickled counts as having
one. `InsertionLpSampler` always makes fresh choices.
"""
