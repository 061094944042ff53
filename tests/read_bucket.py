"""Reads s3://lake/out/ with pyarrow, and compares it with DuckDB's join of l.csv and o.parquet."""

import os

import duckdb
import pyarrow.dataset
import pyarrow.fs

scheme, address = os.environ["AWS_ENDPOINT_URL"].split("://")
bucket = pyarrow.fs.S3FileSystem(
    access_key=os.environ["AWS_ACCESS_KEY_ID"],
    secret_key=os.environ["AWS_SECRET_ACCESS_KEY"],
    region=os.environ["AWS_REGION"],
    scheme=scheme,
    endpoint_override=address,
)
found = pyarrow.dataset.dataset("lake/out", filesystem=bucket)
expected = "from read_csv('l.csv', all_varchar = true) join 'o.parquet' on l_orderkey::bigint = o_orderkey"
digests = [
    duckdb.sql(f"select count(*), sum(hash(t::varchar)) from ({rows}) t").fetchall()
    for rows in ("from found", expected)
]
assert digests[0] == digests[1] and digests[0][0][0] > 2_900_000, digests
