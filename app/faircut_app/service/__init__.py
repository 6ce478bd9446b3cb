"""The HTTP service. Each part imports only those that are listed below it.

process/      the supervisor, its workers, and the threads beside a worker's event loop
server/       one worker's way from a socket to a route: the connection, the key and the metrics
v1/, v2/      the routes that fill: faircut's own, and the Open Inference Protocol's
page/         the page and the API docs
operations    the routes for health checks and metrics
state         what the routes of one worker share
models/       verified snapshots of the model files, and the models mapped from them
metrics/      counters that all workers share, and their Prometheus text
http/         reading bodies within limits, refusing requests, and the shapes of refusals
"""
