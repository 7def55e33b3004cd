//! Folders, zip files and in-memory modules as sources of modules.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use padded_cell::{Cell, Engine, Grant};
use zip::write::{SimpleFileOptions, ZipWriter};

use crate::common::{self, on_both_engines, passes};
use crate::{equipped, host};

on_both_engines!(
    a_zip_file_is_a_folder,
    a_changed_zip_file_is_unpacked_again,
    a_zip_file_that_cells_can_write_is_unpacked_once,
    a_bad_zip_file_is_refused_by_name,
    modules_come_from_memory_in_order
);

fn zip(path: &Path, files: &[(&str, &str)]) -> ZipWriter<File> {
    let mut writer = ZipWriter::new(File::create(path).unwrap());
    for (name, content) in files {
        writer.start_file(*name, SimpleFileOptions::default()).unwrap();
        writer.write_all(content.as_bytes()).unwrap();
    }
    writer
}

fn a_zip_file_is_a_folder(engine: Engine) {
    let folder = host(&[("canary.py", "")]);
    let path = folder.path().join("modules.zip");
    let files = [
        ("single.py", "\u{feff}NAME = 'é'\r\n"),
        ("pack/__init__.py", "from .inner import X"),
        ("pack/inner.py", "X = 1"),
        ("pack/table.txt", "data"),
        ("space/part.py", "X = 2"),
        ("windows\\__init__.py", "X = 3"),
    ];
    let mut writer = zip(&path, &files);
    let canary = folder.path().join("canary.py");
    writer.add_symlink("linked.py", canary.to_str().unwrap(), SimpleFileOptions::default()).unwrap();
    writer.finish().unwrap();
    passes(
        &mut equipped(common::builder(engine).ok_path([&path])),
        "import single, pack, space.part, windows, importlib.resources, inspect
assert (single.NAME, pack.X, space.part.X, windows.X) == ('é', 1, 2, 3)
assert importlib.resources.files('pack').joinpath('table.txt').read_text() == 'data'
assert read(os.path.dirname(pack.__file__) + '/table.txt') == 'data'
assert inspect.getsource(pack.inner).strip() == 'X = 1'
fails('EACCES', write, pack.__file__); import_fails('linked'); import_fails('canary')",
    );
}

fn a_changed_zip_file_is_unpacked_again(engine: Engine) {
    let folder = host(&[]);
    let path = folder.path().join("modules.zip");
    let publish = |files: &[(&str, &str)]| drop(zip(&path, files).finish().unwrap());
    publish(&[("pack/__init__.py", "from .a import X"), ("pack/a.py", "X = 1"), ("gone/b.py", "")]);
    let mut cell = equipped(common::builder(engine).ok_path([&path]));
    passes(&mut cell, "import pack; assert pack.X == 1");
    publish(&[("pack/__init__.py", "from .a import X"), ("pack/a/__init__.py", "X = 22")]);
    cell.r_reload("pack").unwrap();
    passes(&mut cell, "assert pack.X == 22; import_fails('gone')");
    common::write(&path, "half written");
    for _ in 0..2 {
        assert!(common::raised(cell.r_unload("pack")).message.contains("cannot unpack a zip file"));
    }
    publish(&[("pack.py", "X = 333")]);
    cell.r_unload("pack").unwrap();
    passes(&mut cell, "import pack; assert pack.X == 333");
}

fn a_zip_file_that_cells_can_write_is_unpacked_once(engine: Engine) {
    let folder = host(&[]);
    let path = folder.path().join("modules.zip");
    zip(&path, &[("single.py", "X = 1")]).finish().unwrap();
    let grant = Grant::write(folder.path()).at("/data");
    let mut cell = equipped(common::builder(engine).ok_path([&path]).grant(grant));
    passes(&mut cell, "import single");
    zip(&path, &[("single.py", "X = 22")]).finish().unwrap();
    passes(&mut cell, "assert reload(single).X == 1");
}

fn a_bad_zip_file_is_refused_by_name(engine: Engine) {
    let folder = host(&[("text.zip", "not an archive")]);
    zip(&folder.path().join("climbs.zip"), &[("../climbed.py", "")]).finish().unwrap();
    for (name, cause) in [("text.zip", "zip"), ("climbs.zip", "leads out")] {
        let policy = common::builder(engine).ok_path([folder.path().join(name)]).build();
        let error = policy.map_or_else(|e| e.to_string(), |p| Cell::new(p).err().unwrap().to_string());
        assert!(error.contains(name) && error.contains(cause), "{error}");
    }
}

fn modules_come_from_memory_in_order(engine: Engine) {
    let folder = host(&[("1/both.py", "X = 1"), ("2/both.py", "X = 2"), ("2/given.py", "X = 'file'")]);
    let builder = common::builder(engine)
        .ok_path(["1", "2"].map(|name| folder.path().join(name)))
        .module("given", "X = 'memory'\ndef fail():\n    raise ValueError('here')")
        .module("pack.deep.leaf", "from ..other import X")
        .module("pack.other", "X = 3");
    let mut cell = equipped(builder);
    passes(
        &mut cell,
        "import both, given, pack.deep.leaf as leaf; assert (both.X, given.X, leaf.X) == (1, 'memory', 3)",
    );
    assert!(common::raised(cell.r_exec("given.fail()")).traceback.contains("raise ValueError('here')"));
    common::write(&folder.path().join("1/both.py"), "X = 9");
    cell.r_reload("both").unwrap();
    passes(&mut cell, "assert both.X == 9");
}
