"""The files of a search's proof, which are Parquet whatever the result's format."""

import pyarrow as pa
import pyarrow.parquet as pq

from distsolve.io.formats.cells import decoded
from distsolve.io.formats.parquet import write_parquet
from distsolve.io.storage.places import Place
from distsolve.model.errors import InputError
from distsolve.model.proof import OPTIONAL_TABLES, PROOF_SCHEMAS, Proof

FOLDER = "proof"
PROOF_PATHS = (FOLDER, *(f"{FOLDER}/{name}.parquet" for name in Proof._fields))  # within a result


def write_proof(proof: Proof, result: Place) -> None:
    for name, table in proof._asdict().items():
        if len(table) or name not in OPTIONAL_TABLES:
            write_parquet([table], result / f"{FOLDER}/{name}.parquet")


def read_proof(result: Place) -> Proof:
    """Each table with just the columns and types of its schema."""
    places = {name: result / f"{FOLDER}/{name}.parquet" for name in Proof._fields}
    names = [name for name, place in places.items() if name not in OPTIONAL_TABLES or place.exists()]
    return Proof(**{name: _read(places[name], PROOF_SCHEMAS[name]) for name in names})


def _read(place: Place, schema: pa.Schema) -> pa.Table:
    if not place.exists():
        cause = f"is missing, so the lower bound has no proof; keep the folder {FOLDER} with its result"
        raise InputError(cause, str(place))
    with place.reading(), place.open() as source:
        table = pq.ParquetFile(source).read()
    columns = []
    for field in schema:
        if table.column_names.count(field.name) != 1:
            raise InputError("the proof needs this column, once", str(place), None, field.name)
        try:
            columns.append(decoded(table[field.name]).cast(field.type))
            columns[-1].validate(full=True)
        except MemoryError:
            raise
        except pa.ArrowException:
            cause = f"the proof is damaged: this column cannot be read as {field.type}"
            raise InputError(cause, str(place), None, field.name) from None
    return pa.Table.from_arrays(columns, schema=schema)
