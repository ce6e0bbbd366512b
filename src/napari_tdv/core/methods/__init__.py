"""The methods: ways to build the weights, and stages around the solver."""
