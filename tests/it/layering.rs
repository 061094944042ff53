//! Imports between a crate's top-level modules point one way.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// For each module, those that it imports from.
type Imports = BTreeMap<String, BTreeSet<String>>;

fn entries(dir: &Path) -> Vec<PathBuf> {
    fs::read_dir(dir).into_iter().flatten().map(|entry| entry.unwrap().path()).collect()
}

/// The code of a file or a folder, without comments and unit tests.
fn code(path: &Path) -> String {
    if path.is_dir() {
        return entries(path).iter().map(|entry| code(entry)).collect();
    }
    let text = fs::read_to_string(path).ok().filter(|_| path.extension().is_some_and(|end| end == "rs"));
    let text = text.unwrap_or_default();
    let lines = text.split("#[cfg(test)]\nmod tests").next().unwrap().lines();
    lines.filter(|line| !line.trim_start().starts_with("//")).map(|line| format!("{line}\n")).collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// The names that a path goes on with: one, or the first of each item in braces.
fn next_names(rest: &str) -> Vec<&str> {
    match rest.strip_prefix('{') {
        Some(list) => {
            list.split(';').next().unwrap().split(',').filter_map(|item| words(item).next()).collect()
        }
        None => words(rest).take(1).collect(),
    }
}

fn imports(src: &Path) -> Imports {
    let name = |path: &Path| path.file_stem().unwrap().to_str().unwrap().to_owned();
    let mut modules = entries(src);
    modules.retain(|path| !["lib", "main"].contains(&name(path).as_str()));
    // A name that the crate's root passes on belongs to the module that it comes from.
    let mut owners: BTreeMap<_, _> = modules.iter().map(|path| (name(path), name(path))).collect();
    for export in code(&src.join("lib.rs")).split("use ").skip(1) {
        let mut names = words(export.split(';').next().unwrap()).filter(|&word| word != "self");
        if let Some(owner) = names.next().and_then(|module| owners.get(module)).cloned() {
            for exported in names {
                owners.entry(exported.into()).or_insert(owner.clone());
            }
        }
    }
    let mut imports = Imports::new();
    for path in &modules {
        let code = code(path);
        let used = code.split("crate::").skip(1).flat_map(next_names).filter_map(|used| owners.get(used));
        imports.entry(name(path)).or_default().extend(used.filter(|&owner| *owner != name(path)).cloned());
    }
    imports
}

/// What is left after taking away, again and again, the modules that import from none that is left.
fn in_cycles(mut imports: Imports) -> Imports {
    while let Some((lowest, _)) =
        imports.iter().find(|(_, used)| used.iter().all(|used| !imports.contains_key(used)))
    {
        imports.remove(&lowest.clone());
    }
    imports
}

#[test]
fn no_crate_has_a_cycle_of_modules() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let crates =
        [vec![root.to_owned()], entries(root), entries(&root.join("operators")), entries(&root.join("sql"))]
            .concat();
    let sources: Vec<_> =
        crates.iter().map(|dir| dir.join("src")).filter(|src| src.join("lib.rs").exists()).collect();
    assert!(sources.len() > 10);
    for src in sources {
        assert_eq!(in_cycles(imports(&src)), Imports::new(), "in {}", src.display());
    }
}

#[test]
fn a_cycle_through_the_root_is_found() {
    let dir = crate::harness::Dir::new();
    dir.write("src/lib.rs", "pub use a::{First, Second};")
        .write("src/a.rs", "use crate::b::Third;")
        .write("src/b/mod.rs", "use crate::{c::Fourth, Second};")
        .write("src/c.rs", "// use crate::a;");
    assert_eq!(in_cycles(imports(&dir.path("src"))).into_keys().collect::<Vec<_>>(), ["a", "b"]);
}
