"""The Open Inference Protocol over REST, with Triton's extension for binary tensors.

These routes follow the protocol's own specification, so they stay out of the OpenAPI document.
"""
