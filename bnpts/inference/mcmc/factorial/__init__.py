"""The sampler for factorial models."""
