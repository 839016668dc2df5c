"""The default estimator, `pseudo_ml_tracking`. docs/method.md has its equations and its terms.

Read `estimator.py` and `pose_filter.py` first. They call on the rest in this order:

- From bursts to scans: `gathering`, `link`, `scan`.
- The model: `model` has its fitted constants; `likelihood`, `motion`, and `site_model` with `propagation`, `wall_grid`.
- One step of the filter: `tracker`, on `hypotheses`, through `prediction`, `direct_paths` and `measurements`.
- The global search: `finder` says when, `search` samples the `prior`, and `scorer` rates the samples from `tables`.
- Publishing: `mode`, `decision`, and `drawing` for RViz.
- Checks beside the model: `standstill`, `wiring`, `survey_check`, `map_check`, `plan_check` and `diagnosis`.
"""
