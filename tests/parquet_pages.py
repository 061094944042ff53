"""Pages that only pyarrow writes for us: with checksums, wide zstd windows or encryption. parquet_pages.py BINARY."""

import base64
import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyarrow.parquet.encryption as encryption
from checks import join, refused, run

ONE_PAGE = {"data_page_size": 1 << 30, "max_rows_per_page": 1 << 30, "use_dictionary": False}


def check_checksums_of_sliced_pages():
    table = pa.table({"k": np.random.default_rng(1).integers(0, 2**62, 400_000)})
    Path("none.csv").write_text("k\n")
    line = "l.parquet none.csv --on k --how anti --build right --workers 1 -o out.parquet"
    for codec, version in (("none", "1.0"), ("snappy", "2.0"), ("zstd", "1.0")):
        options = {"compression": codec, "data_page_version": version, "write_page_checksum": True}
        pq.write_table(table, "l.parquet", **options, **ONE_PAGE)
        join(line)
        assert pq.read_table("out.parquet").equals(table)
        damaged = bytearray(Path("l.parquet").read_bytes())
        damaged[len(damaged) // 2] ^= 1
        Path("l.parquet").write_bytes(damaged)
        refused(line, "damaged", "checksum")


def check_zstd_windows_are_counted():
    rows = 700_000
    values = np.arange(rows) % 1000
    table = pa.table({"k": np.arange(rows)} | {f"c{column}": values for column in range(19)})
    pq.write_table(table, "l.parquet", compression="zstd", compression_level=9, **ONE_PAGE)
    Path("r.csv").write_text("k\n1234\n")
    output = join("l.parquet r.csv --on k --memory 160MiB --report report.json")
    assert output.splitlines()[1:] == ["1234" + ",234" * 19]
    assert json.loads(Path("report.json").read_text())["processes"][0]["peak_memory"] <= 160 << 20


class PlainKeys(encryption.KmsClient):
    def wrap_key(self, key_bytes, master_key_identifier):
        return base64.b64encode(key_bytes)

    def unwrap_key(self, wrapped_key, master_key_identifier):
        return base64.b64decode(wrapped_key)


def check_encrypted_files():
    factory = encryption.CryptoFactory(lambda _: PlainKeys())
    Path("r.csv").write_text("k\n1\n")
    for column, plaintext_footer in (("k", False), ("a", False), ("a", True)):
        configuration = encryption.EncryptionConfiguration(
            footer_key="footer", column_keys={"column": [column]}, plaintext_footer=plaintext_footer
        )
        properties = factory.file_encryption_properties(encryption.KmsConnectionConfig(), configuration)
        pq.write_table(pa.table({"k": [1], "a": ["p"]}), "left", encryption_properties=properties)
        assert "damaged" not in refused("left r.csv --on k", "encrypted")
    assert join("left r.csv --on k --select k") == "k\n1\n"


run(check_checksums_of_sliced_pages, check_zstd_windows_are_counted, check_encrypted_files)
