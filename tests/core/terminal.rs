use std::fs::File;
use std::io::{Read, Write};

use nix::pty::{Winsize, openpty};
use padded_cell::Engine;

use crate::common::*;

on_both_engines!(the_console_edits_lines_and_keeps_state);

struct Screen(File, String);

impl Screen {
    /// Reads up to and including `wanted`.
    #[track_caller]
    fn expect(&mut self, wanted: &str) {
        while !self.1.contains(wanted) {
            let mut buffer = [0; 4096];
            let count = self.0.read(&mut buffer).unwrap_or_else(|_| panic!("no {wanted:?} in {:?}", self.1));
            self.1 += &String::from_utf8_lossy(&buffer[..count]);
        }
        self.1 = self.1.split_once(wanted).unwrap().1.into();
    }

    #[track_caller]
    fn enter(&mut self, prompt: &str, keys: &str, echo: &str) {
        self.expect(prompt);
        self.0.write_all(keys.as_bytes()).unwrap();
        self.expect(echo);
    }
}

fn the_console_edits_lines_and_keeps_state(engine: Engine) {
    let pty = openpty(&Winsize { ws_row: 24, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
    let (host, end) = (folder(&[("rexec.toml", "limits.cpu = '2s'")]), || pty.slave.try_clone().unwrap());
    let mut console = command(engine, &["--config", "rexec.toml"]);
    console.current_dir(host.path()).env("TERM", "xterm").stdin(end()).stdout(end()).stderr(end());
    let mut child = console.spawn().unwrap();
    drop((console, pty.slave));
    let mut screen = Screen(pty.master.into(), String::new());

    screen.enter(">>> ", "def f(n):\r", "\n");
    screen.enter("... ", "\treturn n * 7\r", "\n");
    screen.enter("... ", "\r", "\n");
    // The left arrow goes back inside the brackets, and the up arrow recalls the line.
    screen.enter(">>> ", "f()\x1b[D6\r", "42\r\n");
    screen.enter(">>> ", "\x1b[A + _\r", "84\r\n");
    screen.enter(">>> ", "import os; [os.isatty(fd) for fd in range(3)]\r", "[False, False, False]");
    screen.enter(">>> ", "input('wh' + 'o? ').upper()\r", "who? ");
    screen.enter("", "me\r", "'ME'");
    screen.enter(">>> ", "while True: pass\r", "`cpu` limit");
    screen.enter(">>> ", "f\r", "NameError");
    screen.enter(">>> ", "exit(5)\r", "");
    assert_eq!(child.wait().unwrap().code(), Some(5));
}
