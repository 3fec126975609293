"""Did transmission change after an event, by how much, and could these data have shown it?

The effect is a difference in differences on log R: the treated region's mean over a post-period less its mean
over a pre-period, less the same difference in a synthetic control. Everything is computed from the posterior
draws of existing fits. docs/interventions.md has the method and its error rates.

In reading order:

- `_design` places the event's window, and the pre-period and post-period around it.
- `_lifting` does the same for a measure that ends, and for its lifting.
- `_controls` chooses the control regions, and `_comparable` checks that they were fitted like the region.
- `_control_events` keeps each control only until its own event, which `_shared_events` finds in a table.
- `_synthetic_control` weights them, and `_divergence` estimates how far regions drift apart with no event.
- `_contrast` combines these into draws of the effect, and `_placebos` repeats it where nothing happened.
- `_reversal` notices when R moved both ways, so that its mean hides a change.
- `_power` says whether the data could have shown an effect, and `_counterfactual` simulates the cases.
- `_question` holds one analysis's inputs, and caches what is computed from them.
- `_verdict` and `_notes` put the answer into words, and `_sensitivity` varies its assumptions.
- `_analysis` takes those steps for `_intervention` (one event) and `_events` (several in one region).
- `_result` is what users get from them.
- `_study_inputs` checks the dates of one event in several regions.
- `_event_study` pools one event over several regions, and `_scenarios` simulates future changes in R.
- `_what_if` needs no event. `_plans` reads changes in R, and `_baseline` applies them to a fit's forecast by
  the method of `_coupling`. `_what_if_sentences` puts the result into words.
"""
