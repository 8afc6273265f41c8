"""The one source of every verdict. It knows neither the search nor where a cut came from."""
