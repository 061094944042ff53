//! `spilljoin._native`: the library's public API, in a form that the Python package can drive.
//!
//! No thread of a join ever runs Python code. The package waits for a [`run::Run`]'s events, and between them
//! handles signals, shows progress, and advances any iterator that is an input.

mod capsules;
mod categories;
mod description;
mod errors;
mod export;
mod inputs;
mod log;
mod plan;
mod run;
mod sync;

use pyo3::prelude::*;

/// glibc maps each large block anew until it has seen one of that size freed. The command sets the same threshold
/// outright, which a module may not do to its interpreter. It spares half of a spilling join's page faults.
fn warm_allocator() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(2 << 20)));
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    log::start();
    warm_allocator();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("Failure", module.py().get_type::<errors::Failure>())?;
    module.add_class::<export::Batch>()?;
    module.add_class::<inputs::Piece>()?;
    module.add_class::<inputs::Source>()?;
    module.add_class::<plan::Plan>()?;
    module.add_class::<run::Run>()?;
    module.add_function(wrap_pyfunction!(description::printable, module)?)?;
    module.add_function(wrap_pyfunction!(description::table_text, module)?)?;
    module.add_function(wrap_pyfunction!(export::export_stream, module)?)?;
    module.add_function(wrap_pyfunction!(log::set_log_level, module)?)?;
    module.add_function(wrap_pyfunction!(log::take_log, module)?)
}
