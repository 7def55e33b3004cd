//! What libraries look for in a machine: `/proc`, `/var/tmp`, owners and sockets with a path.

use std::io::ErrorKind;
use std::os::unix::net::UnixListener;

use padded_cell::{Engine, Grant, Template};

use crate::common::{self, on_both_engines, passes};
use crate::{equipped, granted, host, limited};

on_both_engines!(
    proc_describes_the_cell_and_its_limits,
    proc_shows_no_other_process_and_no_path_of_the_hosts,
    a_cells_processes_meet_at_sockets,
    no_socket_leads_out_of_the_cell,
    only_a_cells_own_files_seem_to_change_owner,
);

fn proc_describes_the_cell_and_its_limits(engine: Engine) {
    passes(&mut limited(engine, "threads = 8\nmemory = '256MiB'"), include_str!("scripts/machine.py"));
}

fn proc_shows_no_other_process_and_no_path_of_the_hosts(engine: Engine) {
    let (folder, sibling) = (host(&[("file", "x")]), common::cell(engine, ""));
    let mut cell = granted(engine, [Grant::read(&folder).at("/data")]);
    cell.expose("others", vec![i64::from(sibling.id()), std::process::id().into(), 1]).unwrap();
    passes(
        &mut cell,
        "import mmap
for pid in *others, os.getppid():
    for path in f'/proc/{pid}', f'/proc/{pid}/environ', f'/proc/self/task/{pid}/stat', f'/proc/self/../{pid}/cwd':
        absent(path)
    if hasattr(os, 'sched_getaffinity'):
        fails('ESRCH', os.sched_getaffinity, pid), fails('ESRCH', os.getpriority, os.PRIO_PROCESS, pid)
absent('/proc/self/mem'), absent('/proc/self/mountinfo'), absent('/proc/sys/kernel')
fails('EACCES', open, '/proc/self/comm', 'w')
write('own')
held = [open(path) for path in ('own', '/data/file')]
maps = [mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) for file in held]
fails('EACCES', open, f'/proc/self/fd/{held[1].fileno()}', 'w')
named = {line.split()[-1] for line in open('/proc/self/maps') if '/' in line}
assert {'/tmp/own', '/data/file'} <= named and all(map(os.path.exists, named)), named",
    );
}

fn a_cells_processes_meet_at_sockets(engine: Engine) {
    let mut cell = limited(engine, "processes = 2");
    passes(&mut cell, include_str!("scripts/sockets.py"));
    passes(&mut cell.fork().unwrap(), "assert not os.path.exists('/tmp/s')");
}

fn no_socket_leads_out_of_the_cell(engine: Engine) {
    let folder = host(&[]);
    let canary = UnixListener::bind(folder.path().join("canary")).unwrap();
    canary.set_nonblocking(true).unwrap();
    let builder = common::builder(engine).toml("limits.processes = 2").unwrap();
    let builder = builder.grant(Grant::write(&folder).at("/tmp/data"));
    let template = Template::new(builder.clone().build().unwrap()).unwrap();
    let (mut first, mut second) = (template.cell().unwrap(), template.cell().unwrap());
    passes(&mut first, "import socket; server = socket.socket(socket.AF_UNIX); server.bind('/var/tmp/s')");
    passes(&mut second, "import os; assert os.listdir('/var/tmp') == []");
    let mut cell = equipped(builder);
    cell.expose("on_host", folder.path().join("canary").to_str().unwrap()).unwrap();
    passes(
        &mut cell,
        "import socket
new = lambda: socket.socket(socket.AF_UNIX)
os.symlink('data/canary', 'link')
fails('EACCES', new().connect, 'data/canary'), fails('EACCES', new().connect, 'link')
fails('ENOENT', new().connect, on_host), fails('EACCES', new().bind, 'data/mine')
fails('EXDEV', os.rename, 'data/canary', 'taken'), fails('EXDEV', os.link, 'data/canary', 'taken')
fails('ENOTSUP', new().sendto, b'x', on_host)
fails('EPERM', socket.socket, socket.AF_UNIX, socket.SOCK_DGRAM), fails('EPERM', socket.socket)
fails('EPERM', new().setsockopt, socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)",
    );
    assert_eq!(canary.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    assert!(!folder.path().join("mine").exists());
}

fn only_a_cells_own_files_seem_to_change_owner(engine: Engine) {
    let folder = host(&[("file", "")]);
    passes(
        &mut granted(engine, [Grant::write(&folder).at("/data")]),
        "write('own')
os.chown('own', 4321, 4321) if os.getuid() == 0 else fails('EPERM', os.chown, 'own', 4321, 4321)
fails('EPERM', os.chown, '/data/file', 4321, 4321)
assert os.stat('own').st_uid == os.stat('/data/file').st_uid == os.getuid()",
    );
}
