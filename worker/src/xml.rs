//! A stream of XML events, for `python/pyexpat.py`.

pub(crate) use _xml_events::module_def;

#[rustpython_vm::pymodule]
mod _xml_events {
    use std::collections::VecDeque;
    use std::io::{self, Read};
    use std::sync::Arc;

    use rustpython_vm::builtins::PyBytesRef;
    use rustpython_vm::common::lock::PyMutex;
    use rustpython_vm::{PyObjectRef, VirtualMachine};
    use xml::common::Position;
    use xml::name::OwnedName;
    use xml::reader::{ErrorKind, XmlEvent};
    use xml::{Encoding, EventReader, ParserConfig};

    #[derive(Default)]
    struct Input {
        unread: VecDeque<u8>,
        ended: bool,
    }

    impl Read for Input {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            if self.unread.is_empty() && !self.ended {
                return Err(io::ErrorKind::WouldBlock.into());
            }
            self.unread.read(buffer)
        }
    }

    /// Returns a reader's two functions: `feed`, which takes whole UTF-8 characters, and `next`.
    ///
    /// A `#[pyclass]` compiles only if this crate and RustPython agree on debug assertions.
    #[pyfunction]
    fn reader(vm: &VirtualMachine) -> (PyObjectRef, PyObjectRef) {
        let config = ParserConfig::new()
            .whitespace_to_characters(true)
            .coalesce_characters(false)
            .ignore_comments(false)
            .allow_multiple_root_elements(false)
            .override_encoding(Some(Encoding::Utf8))
            .ignore_invalid_encoding_declarations(true)
            // Lets the reader go on once there is more input.
            .ignore_end_of_stream(true);
        let reader = Arc::new(PyMutex::new(config.create_reader(Input::default())));
        let fed = Arc::clone(&reader);
        let feed = move |data: PyBytesRef, ended: bool| {
            let mut reader = fed.lock();
            reader.source_mut().unread.extend(data.as_bytes());
            reader.source_mut().ended = ended;
        };
        let next = move |vm: &VirtualMachine| next(&mut reader.lock(), vm);
        (vm.new_function("feed", feed).into(), vm.new_function("next", next).into())
    }

    /// The next event's kind, line, column and arguments, or `None` if the input is used up.
    fn next(reader: &mut EventReader<Input>, vm: &VirtualMachine) -> Option<PyObjectRef> {
        let event = reader.next();
        let place = event.as_ref().map_or_else(Position::position, |_| reader.position());
        let name = |name: OwnedName| vm.new_pyobj((name.namespace, name.local_name, name.prefix));
        let (kind, arguments) = match event {
            Ok(XmlEvent::StartElement { name: own, attributes, namespace }) => {
                let attributes = attributes.into_iter().map(|it| vm.new_pyobj((name(it.name), it.value)));
                let scope = namespace.0.into_iter().map(|binding| vm.new_pyobj(binding));
                let lists = (vm.ctx.new_list(attributes.collect()), vm.ctx.new_list(scope.collect()));
                ("start", vm.new_pyobj((name(own), lists.0, lists.1)))
            }
            Ok(XmlEvent::EndElement { name: own }) => ("end", vm.new_pyobj((name(own),))),
            Ok(XmlEvent::Characters(text) | XmlEvent::Whitespace(text)) => ("text", vm.new_pyobj((text,))),
            Ok(XmlEvent::CData(text)) => ("cdata", vm.new_pyobj((text,))),
            Ok(XmlEvent::Comment(text)) => ("comment", vm.new_pyobj((text,))),
            Ok(XmlEvent::ProcessingInstruction { name, data }) => ("instruction", vm.new_pyobj((name, data))),
            Ok(XmlEvent::StartDocument { version, standalone, .. }) => {
                ("declaration", vm.new_pyobj((version.to_string(), standalone)))
            }
            Ok(XmlEvent::Doctype { syntax }) => {
                let ids = reader.doctype_ids()?;
                ("doctype", vm.new_pyobj((ids.name(), ids.system_id(), ids.public_id(), syntax)))
            }
            Ok(XmlEvent::EndDocument) => return None,
            Err(error) => match error.kind() {
                ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::WouldBlock => return None,
                _ => ("error", vm.new_pyobj((error.to_string(),))),
            },
        };
        Some(vm.new_pyobj((kind, place.row + 1, place.column, arguments)))
    }
}
