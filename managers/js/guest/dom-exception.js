// `DOMException`.
(_host, { load }) => {
  /** The names that have a legacy code, which is their place from 1, and the constant for it. */
  const CODES = `IndexSize:INDEX_SIZE :DOMSTRING_SIZE HierarchyRequest:HIERARCHY_REQUEST WrongDocument:WRONG_DOCUMENT
    InvalidCharacter:INVALID_CHARACTER :NO_DATA_ALLOWED NoModificationAllowed:NO_MODIFICATION_ALLOWED NotFound:NOT_FOUND
    NotSupported:NOT_SUPPORTED InUseAttribute:INUSE_ATTRIBUTE InvalidState:INVALID_STATE Syntax:SYNTAX
    InvalidModification:INVALID_MODIFICATION Namespace:NAMESPACE InvalidAccess:INVALID_ACCESS :VALIDATION
    TypeMismatch:TYPE_MISMATCH Security:SECURITY Network:NETWORK Abort:ABORT URLMismatch:URL_MISMATCH
    QuotaExceeded:QUOTA_EXCEEDED Timeout:TIMEOUT InvalidNodeType:INVALID_NODE_TYPE DataClone:DATA_CLONE`
    .split(/\s+/)
    .map((pair) => pair.split(':'));

  /** Gives a new exception with the same message and name, or `undefined` for any other object. */
  let copyException;

  class DOMException extends Error {
    #name;
    #message;

    static {
      copyException = (value) => (#name in value ? new DOMException(value.#message, value.#name) : undefined);
    }

    /** As in Node, the second argument may be an object with a `name` and a `cause`. */
    constructor(message = '', options = 'Error') {
      const text = `${message}`;
      const hasOptions = Object(options) === options;
      super(undefined, hasOptions ? options : undefined);
      this.#message = text;
      this.#name = `${hasOptions ? (options.name ?? 'Error') : options}`;
    }

    get name() {
      return this.#name;
    }

    get message() {
      return this.#message;
    }

    get code() {
      return CODES.findIndex(([name]) => name && `${name}Error` === this.#name) + 1;
    }
  }

  load('webidl').defineInterfaces({ DOMException });
  for (const [index, [, constant]] of CODES.entries())
    for (const owner of [DOMException, DOMException.prototype])
      Object.defineProperty(owner, `${constant}_ERR`, { value: index + 1, enumerable: true });

  return { DOMException, copyException };
};
