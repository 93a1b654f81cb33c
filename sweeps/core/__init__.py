"""What every fit is written against: data, parameters, candidates, engines and comparisons."""
