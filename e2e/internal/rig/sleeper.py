"""A WSGI application that sleeps, and answers with the seconds it meant to sleep.

GET /exp/20?n=7 sleeps an exponential time with a mean of 20 ms. The draw
depends on the query alone, so that a seeded run meets the same service times.
GET /exp/20?u=0.5 sleeps that quantile of the same distribution.
GET /const/20 sleeps 20 ms.
"""

import math
import random
import time


def app(environ, start_response):
    _, shape, mean_ms = environ["PATH_INFO"].split("/")
    seconds = float(mean_ms) / 1000
    if shape == "exp":
        query = environ["QUERY_STRING"]
        quantile = float(query[2:]) if query.startswith("u=") else random.Random(query).random()
        seconds *= -math.log(1 - quantile)
    time.sleep(seconds)
    body = repr(seconds).encode()
    start_response("200 OK", [("Content-Length", str(len(body)))])
    return [body]
