"""The files of a run: how they are written safely, reused by a later run, and read again.

Start with `run_folder.py`, whose class `RunFolder` takes a run from its plan to results.parquet.
`reading.py` opens stored results for analysis. The other modules serve those two.

The words used throughout this package:

- A *configuration* is one point of a sweep. A `Record` describes it.
- A *span* is a range of consecutive random seeds.
- A *block* is a span of one configuration that is simulated, and stored, in one go.
- A *segment* says where a span of one configuration's rows is stored. A `Series` is all the
  segments of one configuration.
- A `Run` is the parquet files that one command wrote. Outside this package, `Pooled` holds several
  runs, and `Results` is what a user sees of those.
- The *cache* is every stored row that a run can reuse instead of simulating it.
- A *backup* is a folder under earlier/, to which files move instead of being overwritten.
- A *trace* is the record of every pull, which a run keeps for its first few seeds on request.
"""
