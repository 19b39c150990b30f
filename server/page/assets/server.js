// Talks to the server that sent the page, with the viewer's token.

const TOKEN_KEY = 'rigcal-token';
const REQUEST_TIMEOUT_MS = 20000;

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// A browser that blocks storage throws on any use of it. The token then lasts
// as long as the page.
const token = {
  value: '',
  load() {
    try {
      this.value = sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY) ?? '';
    } catch {}
  },
  keep(value, beyondThisTab) {
    this.value = value;
    try {
      for (const storage of [sessionStorage, localStorage]) storage.removeItem(TOKEN_KEY);
      if (value) (beyondThisTab ? localStorage : sessionStorage).setItem(TOKEN_KEY, value);
    } catch {}
  },
};

// The path is relative, so that a proxy may serve the page under a prefix.
async function ask(path, query) {
  const response = await fetch(`dashboard/${path}?${new URLSearchParams(query)}`, {
    headers: token.value ? {Authorization: `Bearer ${token.value}`} : {},
    signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
  });
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response.json();
}

function signInForm(reason, onSignedIn) {
  const secret = h('input', {type: 'password', id: 'token', required: '', pattern: '\\s*[!-~]+\\s*',
    autocomplete: 'current-password'});
  const remember = h('input', {type: 'checkbox'});
  const form = h('form', {class: 'card sign-in'},
    h('h1', {}, 'Sign in'),
    reason && h('p', {class: 'advice fault'}, reason),
    h('label', {for: 'token'}, 'A token with the role read or admin'), secret,
    h('label', {}, remember, ' Remember on this device'),
    h('button', {class: 'primary'}, 'Sign in'));
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    token.keep(secret.value.trim(), remember.checked);
    onSignedIn();
  });
  return form;
}
