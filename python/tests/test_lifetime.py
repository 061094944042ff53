"""How joins end: by an interrupt, a dropped result or an exception, and with nothing left behind."""

import gc
import os
import signal
import threading
import time
from pathlib import Path

import duckdb
import polars as pl
import pyarrow as pa
import pytest
from helpers import endless, held, rows, run, settles, start

import spilljoin


class Mine(Exception):
    pass


def failing(after=3):
    for _ in range(after):
        yield pa.record_batch({"k": ["1"] * 10})
    raise Mine("of my own")


@pytest.mark.parametrize("options", [{}, {"processes": 2}])
@pytest.mark.parametrize(
    "finish", [lambda result: result.write("o.csv"), spilljoin.Result.count, spilljoin.Result.to_polars]
)
def test_an_iterator_that_raises_gives_its_own_exception_back(finish, options):
    schema = pa.schema({"k": pa.string()})
    inputs = [
        failing(),
        failing(0),
        pa.RecordBatchReader.from_batches(schema, failing()),
        spilljoin.join("l.csv", failing(), "k"),
    ]
    for source in inputs:
        with pytest.raises(Mine, match="of my own") as caught:
            finish(spilljoin.join(source, "r.csv", on="k", **options))
        assert caught.traceback[-1].name == "failing"
    assert not Path("o.csv").exists()


def test_a_failure_in_the_middle_of_a_c_stream_is_never_its_end():
    def late(message):
        def batches():
            yield from [pa.record_batch({"k": ["1"] * 100_000, "v": ["x" * 100] * 100_000})] * 20
            raise Mine(message)

        return spilljoin.join(batches(), "l.csv", on="k", memory="128MiB")

    reader = pa.RecordBatchReader.from_stream(late("with a \0 in it"))
    for _ in range(2):
        with pytest.raises(pa.ArrowInvalid, match="Mine: with a"):
            reader.read_all()
    with pytest.raises(Mine):
        pa.table(late("its own"))
    with pytest.raises(Exception, match="Mine: as text"):
        pl.DataFrame(late("as text"))


def test_a_decoders_panic_or_a_name_that_c_cannot_hold_is_an_exception(capfd):
    spilljoin.join("l.csv", "r.csv", "k").write("o.arrow")
    whole = Path("o.arrow").read_bytes()
    messages = []
    for at in range(0, len(whole), 2):
        Path("bad.arrow").write_bytes(whole[:at] + b"\x7f" + whole[at + 1 :])
        try:
            spilljoin.join("bad.arrow", "r.csv", "k", quiet=True, workers=1).to_arrow()
        except spilljoin.Error as error:
            messages.append(str(error))
    assert any("the decoder gave up" in message for message in messages)
    Path("nul.jsonl").write_text('{"k": "1", "a\\u0000b": 2}\n')
    with pytest.raises(spilljoin.Error):
        pa.table(spilljoin.join("nul.jsonl", "r.csv", "k"))
    assert capfd.readouterr().err == ""


def test_other_threads_run_during_a_join():
    os.mkfifo("pipe.csv")
    counts = []
    joining = threading.Thread(target=lambda: counts.append(spilljoin.join("pipe.csv", "r.csv", "k").count()))
    joining.start()
    with open("pipe.csv", "w") as pipe:
        time.sleep(0.2)
        pipe.write("k\n3\n")
    joining.join()
    assert counts == [2]


ACTIONS = {
    "write": "join(*endless(), 'k').write('out/')",
    "cluster": "join(*endless(), 'k', processes=2).write('o.csv')",
    "batches": "sum(batch.num_rows for batch in join(*endless(), 'k').batches())",
    "c stream": "sum(batch.num_rows for batch in pa.RecordBatchReader.from_stream(join(*endless(), 'k')))",
    "whole table": "pa.table(join(*endless(), 'k', condition='(l.v + r.v) % 50 = 0', memory='128MiB'))",
    "iterator": "join((time.sleep(600 * n) or pa.table({'k': ['1']}) for n in range(2)), 'r.csv', 'k').write('o.csv')",
}


@pytest.mark.parametrize("action", ACTIONS)
def test_an_interrupt_ends_a_join_and_leaves_nothing(action):
    files = sorted(Path().rglob("*"))
    script = f"""
        import time, pyarrow as pa
        from helpers import endless, held, settles
        from spilljoin import join
        endless()
        before = held()
        try:
            print(flush=True)
            {ACTIONS[action]}
        except KeyboardInterrupt:
            print("interrupted")
        settles(before)
        print(join("l.csv", "r.csv", "k").count())
    """
    process = start(script)
    process.stdout.readline()
    time.sleep(1)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60) == ("interrupted\n3\n", "")
    assert sorted(Path().rglob("*")) == files


@pytest.mark.parametrize("options", [{}, {"processes": 2}])
def test_dropping_a_half_read_result_ends_its_join_without_the_garbage_collector(options):
    result = spilljoin.join(*endless(), on="k", memory="128MiB", **options)
    before = held()
    gc.disable()
    try:
        for read in (pa.RecordBatchReader.from_stream, spilljoin.Result.batches):
            batches = read(result)
            assert next(batches).num_rows > 0 and held() != before
            del batches
            settles(before)
        assert pa.schema(result).names == ["k", "v", "v_right"]
        del result
        settles(before)
    finally:
        gc.enable()


def test_duckdb_may_stop_reading():
    result = spilljoin.join(*endless(), on="k", memory="128MiB")  # noqa: F841
    assert rows(duckdb.sql("select k from result limit 2")) == [(1,), (1,)]


def test_the_interpreter_exits_with_a_result_half_read():
    script = """
        import pyarrow as pa, spilljoin
        from helpers import endless
        frames = [table.to_pandas() for table in endless()]
        reader = pa.RecordBatchReader.from_stream(spilljoin.join(*frames, "k"))
        batches = spilljoin.join(*frames, "k").batches()
        next(reader), next(batches)
    """
    process = start(script)
    assert (process.communicate(timeout=60), process.returncode) == (("", ""), 0)


def test_a_forked_child_runs_a_result_anew_and_cannot_go_on_with_its_parents():
    script = """
        import os, signal, sys, pyarrow as pa, pytest, spilljoin
        from helpers import endless
        batches = spilljoin.join(*endless(), "k", memory="128MiB").batches()
        reader = pa.RecordBatchReader.from_stream(spilljoin.join(*endless(), "k", memory="128MiB"))
        started = spilljoin.join("l.csv", "r.csv", "k")
        next(batches), next(reader), pa.schema(started)
        if os.fork() == 0:
            signal.alarm(60)
            with pytest.raises(spilljoin.UsageError, match="forked"):
                next(batches)
            with pytest.raises(pa.ArrowInvalid, match="forked"):
                next(reader)
            print(len(started.to_arrow()), flush=True)
            sys.exit()
        print(os.wait()[1], len(started.to_arrow()), next(batches).num_rows > 0)
    """
    assert run(script) == "3\n0 3 True\n"


def test_a_thousand_joins_leak_no_threads_files_or_memory():
    script = """
        import pyarrow as pa, spilljoin
        from helpers import endless, held, settles, status
        from test_lifetime import Mine, failing

        table = pa.table({"k": [str(n) for n in range(20_000)], "v": ["x" * 50] * 20_000})
        large = endless()
        spilling = dict(frames=8, frame_size=4096, workers=2)
        actions = [
            lambda: spilljoin.join("l.csv", "r.csv", "k").write("o.parquet"),
            lambda: pa.table(spilljoin.join(table, table.to_reader(5000), "k", **spilling)),
            lambda: spilljoin.query("select * from t join 'r.csv' using (k)", {"t": table}).count(),
            lambda: spilljoin.join(table, "r.csv", "lost").count(),
            lambda: spilljoin.join(table, table, "k", max_spill=1, **spilling).write("o.csv"),
            lambda: spilljoin.join(failing(), table, "k").write("o.csv"),
            lambda: next(pa.RecordBatchReader.from_stream(spilljoin.join(*large, "k", memory="64MiB"))),
            lambda: next(spilljoin.join(*large, "k", memory="64MiB").batches()),
        ]

        def rounds(count):
            failures = 0
            for action in actions * count:
                try:
                    action()
                except (spilljoin.Error, Mine):
                    failures += 1
            assert failures == 3 * count, failures
            return status("RssAnon"), pa.total_allocated_bytes()

        pa.table(table.to_reader())
        before = held()
        early, arrow_early = rounds(25)
        late, arrow_late = rounds(100)
        settles(before)
        assert late < early + 24 and arrow_late == arrow_early, (early, late, arrow_early, arrow_late)
    """
    run(script)
    assert not any(Path("spill").iterdir())


@pytest.mark.parametrize("output", ["o.csv", "o.parquet"])
def test_a_join_of_ten_times_the_cap_adds_no_more_than_the_cap(output):
    for name, step in (("l", 1), ("r", 7)):
        sql = f"select range * {step} % 1500000 as k, repeat(md5(range::text), 7) as {name} from range(1500000)"
        duckdb.sql(f"copy ({sql}) to '{name}.csv'")
    assert sum(path.stat().st_size for path in Path().glob("?.csv")) > 10 * (64 << 20)
    script = f"""
        from helpers import status
        import spilljoin
        before = status("VmRSS")
        result = spilljoin.join("l.csv", "r.csv", on="k", memory="64MiB")
        assert result.write({output!r}) == 1_500_000 and result.report["spill"]["bytes_written"] > 0
        print(status("VmHWM") - before)
    """
    added = float(run(script))
    for path in [*Path().glob("?.csv"), *Path().glob("o.parquet")]:
        path.unlink()
    assert added <= 64
