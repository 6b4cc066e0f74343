"""Recordings of fibres (distributed acoustic sensing) through DASCore: its formats' files, its patches and spools.

DASCore is the extra `fibre`. It takes seconds to import, so no module here imports it before it is needed.
"""
