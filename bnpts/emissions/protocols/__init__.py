"""What a family may add to the core of `Emission`, with a file for each role.

Generic code calls a family through the functions here, as in `likelihood.encode(family, data)`. Each has a default that
is built on the core, and that a family replaces by defining a method of the same name (see `overriding`). Methods that
together make a capability are stated and documented by a `Protocol`, which a built-in family lists among its bases so
that mypy checks it. `capabilities.supports(family, protocol)` tells whether a family has that capability.

==================  ==========================================================================================
`likelihood`        scoring rows and summing them into statistics: `EncodesRows`
`conjugacy`         `HasMode`, `HasMeanField`, `HasMarginalLikelihood`, `Collapsible` and `ExponentialFamily`
`hidden_variables`  `HasHiddenVariables` and `SamplesMissing`
`nesting`           states that each hold a chain of substates: `HasSubstates`
`adaptation`        fitting a prior out for the data, checking fixed parameters, and counting free ones
`prediction`        imputing and forecasting
`reporting`         labelling and summarising parameters, and residuals
==================  ==========================================================================================

In shapes, T counts rows, D columns and N states.
"""
