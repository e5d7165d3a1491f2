"""The tests, priors, nulls, exposures, formats, streams and notifiers that ship with skyseq."""
