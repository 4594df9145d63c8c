# Recorded from https://shop.example
# Set COOKIE_SID to the cookie sid, in request 1.
# Set PASSWORD to the field password, in request 1.
# Set API_KEY to the parameter api_key, in request 2.
# Set API_URL to the address to use for https://api.shop.example.
# Set ACCESS_TOKEN to the variable {{accessToken}}.
# Set CUSTOMER to the shell's $CUSTOMER.
# Set BASIC_AUTH to USER:PASSWORD in base64, in request 4.
# Set PASSWORD_2 to the field password, in request 5.
flows:
  - name: recorded
    steps:
      - post: /api/login?next=%2Fcart
        headers:
          Accept: application/json
          Cookie: lang=en; sid=${COOKIE_SID}
          Origin: ${ORIGIN:-https://shop.example}
        json: '{"user":"Zoë","password":"${PASSWORD}","note":"$${a} {{{{b c}}"}'
      - get: /search?q=tea&filter[size]=2&api_key=${API_KEY}
        headers:
          Accept-Encoding: deflate, gzip, br, zstd
      - put: ${API_URL}/avatar
        headers:
          Authorization: Bearer ${ACCESS_TOKEN}
        multipart:
          caption: a; b
          picture: {file: pictures/me.png, filename: me.png, type: image/png}
      - get: /orders?who=${CUSTOMER}+%26+co
        headers:
          Authorization: Basic ${BASIC_AUTH}
      - post: /graphql
        headers:
          Accept: application/json
        json: '{"query": "mutation { login(password: \"${PASSWORD_2}\") { ok } }"}'
