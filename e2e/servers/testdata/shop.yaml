flows:
  - name: buy
    steps:
      - get: /login
        save: {form: {regex: 'name="csrfmiddlewaretoken" value="([^"]+)"'}}
      - post: /login
        form: {username: demo, password: "${SHOP_PASSWORD}", csrfmiddlewaretoken: "{{form}}"}
        expect: {status: "${AFTER_LOGIN}"}
        save: {csrf: {cookie: csrftoken}}    # Django changes it at login
      - think: 20ms
      - post: /cart
        headers: {X-CSRFToken: "{{csrf}}"}
        form: {item: "{{seq}}"}
      - get: /cart
        expect: {json: {user: demo, items.#: 1, items.0: "{{seq}}"}}
