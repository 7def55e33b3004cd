//! Lists the files under `python/` and compiles `native/`, so that the library carries the cell's runtime.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn collect(folder: &Path, found: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            collect(&path, found)?;
        } else if path.extension().is_some_and(|extension| extension == "py") {
            found.push(path);
        }
    }
    Ok(())
}

fn compile_library(target: &Path, sources: &[&str]) -> Result<(), Box<dyn std::error::Error>> {
    let mut build = cc::Build::new();
    // On aarch64 an atomic operation would be a call into libgcc, which is not linked either.
    build.flag_if_supported("-mno-outline-atomics");
    let compiler = build.opt_level(2).debug(false).pic(true).try_get_compiler()?;
    // Linked to no libc, it loads into an engine with any. In one step, zig would leave out the headers too.
    let mut link = compiler.to_command();
    link.args(["-shared", "-nostdlib", "-s", "-o"]).arg(target);
    for source in sources {
        let (mut compile, object) =
            (compiler.to_command(), target.with_file_name(source).with_extension("o"));
        compile.args(["-c", "-fno-stack-protector", "-U_FORTIFY_SOURCE", "-o"]).arg(&object);
        if !compile.arg(Path::new("native").join(source)).status()?.success() {
            return Err(format!("cannot compile native/{source}").into());
        }
        link.arg(object);
    }
    if link.status()?.success() { Ok(()) } else { Err("cannot link native/".into()) }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=python");
    println!("cargo::rerun-if-changed=native");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let common = [
        "signals.c",
        "connect.c",
        "fork.c",
        "prints.c",
        "repairs.c",
        "stat.c",
        "streams.c",
        "threads.c",
        "wire.c",
    ];
    compile_library(&out.join("signals.so"), &common)?;
    compile_library(&out.join("programs.so"), &[&common[..], &["exec.c"]].concat())?;
    let mut files = Vec::new();
    collect(Path::new("python"), &mut files)?;
    files.sort();
    let mut table = String::from("&[\n");
    for file in &files {
        let name = file.strip_prefix("python")?;
        writeln!(table, r#"({name:?}, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", {file:?}))),"#)?;
    }
    table.push(']');
    Ok(fs::write(out.join("runtime.rs"), table)?)
}
