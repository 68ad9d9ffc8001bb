"""A study of people: who is analysed, with which trait, covariates and relatedness."""
